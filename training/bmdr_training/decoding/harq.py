"""A receiver that keeps each user's LLRs from one transmission to the next, and combines them."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import accumulate, compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.nr.mcs_tables import TABLES, bits_of
from bmdr.nr.transport_blocks import TransportBlock, circular_buffer, transport_block
from bmdr.request.harq import parse_rv
from bmdr.request.mcs import parse_mcs
from bmdr.request.scalars import switch, whole_number
from bmdr.request.users import for_each_user
from bmdr_training.decoding.blocks import parse_simulated_decoder, parse_uplink
from bmdr_training.decoding.ldpc import ldpc_code
from bmdr_training.decoding.simulation import data_res, on_air
from bmdr_training.detectors.protocol import Detector


class _Process:
    """One user's HARQ process: its blocks' coded bits, and the receiver's soft buffer.

    PUSCH scrambling does not depend on the slot (TS 38.211 clause 6.3.1.1). So each transmission
    reads the same coded bits, and scrambles them with the same sequence by their place on the air.
    """

    def __init__(self, block: TransportBlock, count: int, rng: np.random.Generator) -> None:
        self.block, self.used, self._rng = block, 0, rng
        length = circular_buffer(block.block_bits, block.base_graph)[0]
        self.llr = np.zeros((count, block.blocks, length), np.float32)
        """[blocks, code blocks, the circular buffer], positive when right."""
        self._coded = rng.integers(0, 2, (count, block.blocks * length), np.bool_)
        self._scrambling = np.empty((count, 0), np.bool_)

    def send(self, places: NDArray[np.intp], bits: int) -> NDArray[np.int32]:
        """[blocks, symbols]: the indices of those that carry these places of the buffers."""
        count, known = self._scrambling.shape
        more = self._rng.integers(0, 2, (count, max(len(places) - known, 0)), np.bool_)
        self._scrambling = np.concatenate([self._scrambling, more], axis=1)
        scrambled = self._coded.take(places, axis=1) ^ self._scrambling[:, : len(places)]
        return np.asarray(scrambled.reshape(count, -1, bits) @ 2 ** np.arange(bits)[::-1], np.int32)

    def add(self, places: NDArray[np.intp], signed: NDArray[np.float32]) -> None:
        for own, received in zip(self.llr, signed, strict=True):
            np.add.at(own.reshape(-1), places, received)
        self.used = max(self.used, int((places % self.llr.shape[2]).max()) + 1)

    def fails(self, decoder: str) -> NDArray[np.bool_]:
        code = ldpc_code(self.block.block_bits, self.used, 1, self.block.base_graph)
        failed = code.fails(self.llr[:, :, : self.used].reshape(-1, self.used), decoder)
        return np.asarray(failed.reshape(len(self.llr), -1).any(axis=1))


@lru_cache(64)
def _places(block: TransportBlock, res: int, bits: int, layers: int, rv: int) -> NDArray[np.intp]:
    """For each bit on the air, its place in the code blocks' buffers (TS 38.212 clause 5.4.2)."""
    length, starts = circular_buffer(block.block_bits, block.base_graph)
    shorter, longer = divmod(res, block.blocks)
    parts = []
    for index in range(block.blocks):
        size = (shorter + (index >= block.blocks - longer)) * bits * layers
        interleaved = np.arange(size).reshape(bits, -1).T.ravel()
        parts.append(index * length + (starts[rv] + interleaved) % length)
    return np.concatenate(parts)


class HarqReceiver:
    """:func:`simulate_blocks` with retransmissions: the truth behind ``rv`` and ``earlier``.

    As in NR, a retransmission carries the same coded bits under the same scrambling, so a repeat
    of a redundancy version has the same symbols. The receiver adds the LLRs of each bit.

    Args:
        detector: a name as for :func:`measure_bmdr`, or a :class:`Detector` of your own.
        dmrs_error: the variance of the error in each entry of the receiver's estimate, over the
            noise's; linear, 0 to 1.
        decoder: "sum-product-20", "layered-min-sum-6" or "min-sum-8".
        profile: "ocudu" or "sionna". The defaults of all these are as for :func:`simulate_blocks`.
        estimator: a name or a description of the receiver's channel estimator.
        spacing_khz: the subcarrier spacing in kHz.
        blocks: how many independent transport blocks of each user it follows, 1 to 1024.
        seed: of the bits and the noise.

    >>> receiver = bmdr_training.HarqReceiver("lmmse", blocks=4)
    >>> receiver.receive(h, mcs=20, prbs=2).mean(axis=1)
    array([1., 1.])
    >>> receiver.receive(h, mcs=20, prbs=2, rv=2, again=True).mean(axis=1)
    array([0., 0.])
    """

    def __init__(
        self,
        detector: str | Detector | None = None,
        *,
        dmrs_error: float = 0.0,
        decoder: str | None = None,
        profile: str | None = None,
        estimator: str | Mapping[str, Any] | None = None,
        spacing_khz: int | None = None,
        blocks: int = 1,
        seed: int = 0,
    ) -> None:
        self._detector = detector
        self._given: dict[str, Any] = {
            "dmrs_error": dmrs_error,
            "decoder": decoder,
            "profile": profile,
            "estimator": estimator,
            "spacing_khz": spacing_khz,
        }
        question, _ = parse_uplink(np.ones((12, 1, 1)), detector, self._given | {"prbs": 1})
        self._decoder = parse_simulated_decoder(question.decoder)
        self._blocks = whole_number("blocks", blocks, 1, 1024)
        self._rng = np.random.default_rng(whole_number("seed", seed, 0, 2**64))
        self._processes: dict[int, _Process] = {}

    def receive(
        self,
        h: ArrayLike,
        mcs: ArrayLike,
        prbs: int,
        symbols: int | None = None,
        table: int | None = None,
        *,
        rv: ArrayLike = 0,
        again: ArrayLike = False,
        streams: ArrayLike | None = None,
        overhead: int = 0,
        users: ArrayLike | None = None,
        dmrs_symbols: ArrayLike | None = None,
        evm: ArrayLike | None = None,
        doppler_hz: ArrayLike | None = None,
    ) -> NDArray[np.bool_]:
        """Receive one slot, and decode it together with the blocks' earlier transmissions.

        Args:
            h: complex [12 x prbs, rx, streams], as for :func:`simulate_blocks`.
            mcs: the index in ``table``, [users] or one for all. With ``again`` it gives only the
                modulation, and may be a reserved index.
            prbs: physical resource blocks (PRBs) of the PUSCH allocation, 1 to 275.
            symbols: OFDM symbols of the allocation, 1 to 14; default: the profile's, or 12.
            table: MCS table 1, 2 or 3 of TS 38.214, for all users; default: the profile's, or 1.
            rv: the redundancy version, 0 to 3; [users] or one for all.
            again: whether a user sends its last blocks once more; [users] or one for all.
            streams: how many columns of ``h`` each user has, 1 (default) to 4; [users] or one for
                all.
            overhead: REs of each PRB within ``symbols`` that carry no data, such as DM-RS.
            users: [users], a number for each, where the group changes between slots; default:
                their positions.
            dmrs_symbols: which symbols carry DM-RS, such as [2, 11].
            evm: the transmitter's error vector magnitude, as a fraction; [users] or one for all.
            doppler_hz: the greatest Doppler shift in Hz; [users] or one for all.

        Returns:
            [users, blocks]: True where all that has come so far does not decode.
        """
        given = self._given | {"prbs": prbs, "symbols": symbols, "table": table, "evm": evm}
        given |= {"streams": streams, "overhead": overhead, "dmrs_symbols": dmrs_symbols}
        question, uplink_for = parse_uplink(h, self._detector, given | {"doppler_hz": doppler_hz})
        channel, allocation = question.channel, question.allocation
        count = len(channel.streams)
        listed = range(count) if users is None else for_each_user("users", users, count)
        names = [whole_number("users", name, 0, 2**32) for name in listed]
        if len(set(names)) < count:
            raise InvalidArgumentError(f"users: {quoted(names)} names a user twice")
        if max(channel.streams) > 4:
            raise InvalidArgumentError("streams: list each of a user's two codewords as a user")
        versions = parse_rv(rv, channel.streams) or [0] * count
        repeats = [switch("again", each) for each in for_each_user("again", again, count)]
        if unknown := [u for u in compress(names, repeats) if u not in self._processes]:
            raise InvalidArgumentError(f"again: user {unknown[0]} has sent nothing yet")
        indices = parse_mcs(mcs, [allocation.table] * count, repeats)
        bits = [bits_of(allocation.table, index) for index in indices]
        every = channel.per_stream(bits)
        uplink, data, sending = uplink_for(every), data_res(allocation), []
        sent = np.zeros((self._blocks, *data.shape, len(every)), np.int32)
        for user, end in enumerate(accumulate(channel.streams)):
            layers, name = channel.streams[user], names[user]
            if not repeats[user]:
                block = transport_block(allocation, TABLES[allocation.table][indices[user]], layers)
                self._processes[name] = _Process(block, self._blocks, self._rng)
            process, own = self._processes[name], slice(end - layers, end)
            places = _places(process.block, int(data.sum()), bits[user], layers, versions[user])
            sent[:, data, own] = process.send(places, bits[user]).reshape(self._blocks, -1, layers)
            sending.append((process, places, own))
        signed = uplink.signed_llrs(every, self._blocks, allocation.symbols, self._rng, sent)
        for process, places, own in sending:
            process.add(places, on_air(signed[own], allocation))
        return np.array([process.fails(self._decoder) for process, _, _ in sending])
