"""A receiver that keeps each user's LLRs from one transmission to the next, and combines them."""

from dataclasses import dataclass
from itertools import accumulate, compress

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.nr.mcs_tables import TABLES, bits_of
from bmdr.nr.transport_blocks import TransportBlock, circular_buffer, transport_block
from bmdr.request.allocation import parse_allocation
from bmdr.request.harq import parse_rv
from bmdr.request.mcs import parse_mcs
from bmdr.request.options import DEFAULT_DECODER
from bmdr.request.scalars import switch, whole_number
from bmdr.request.users import for_each_user
from bmdr_training.decoding.blocks import parse_simulated_decoder, parse_uplink
from bmdr_training.decoding.ldpc import code_block_parts, ldpc_code
from bmdr_training.decoding.simulation import on_air
from bmdr_training.detectors.protocol import Detector


@dataclass
class _SoftBuffer:
    block: TransportBlock
    llr: NDArray[np.float32]
    """[blocks, code blocks, the circular buffer], positive when right."""
    used: int = 0

    def add(self, signed: NDArray[np.float32], bits: int, layers: int, rv: int) -> None:
        length, starts, _ = circular_buffer(self.block.block_bits, self.block.base_graph)
        first = 0
        for part in code_block_parts(signed, self.block.blocks, bits * layers):
            words, count, n = part.shape
            in_order = part.reshape(words, count, -1, bits).swapaxes(2, 3).reshape(words, count, n)
            padding = ((0, 0), (0, 0), (starts[rv], -(starts[rv] + n) % length))
            laps = np.pad(in_order, padding).reshape(words, count, -1, length)
            self.llr[:, first : first + count] += laps.sum(axis=2)
            first, self.used = first + count, min(max(self.used, starts[rv] + n), length)

    def fails(self, decoder: str) -> NDArray[np.bool_]:
        code = ldpc_code(self.block.block_bits, self.used, 1, self.block.base_graph)
        failed = code.fails(self.llr[:, :, : self.used].reshape(-1, self.used), decoder)
        return np.asarray(failed.reshape(len(self.llr), -1).any(axis=1))


class HarqReceiver:
    """:func:`simulate_blocks` with retransmissions: the truth behind ``rv`` and ``earlier``.

    Args:
        detector: a name as for :func:`measure_bmdr`, or a :class:`Detector` of your own.
        dmrs_error: the variance of the error in each entry of the receiver's estimate, over the
            noise's; linear, 0 to 1.
        decoder: "sum-product-20", "layered-min-sum-6" or "min-sum-8".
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
        detector: str | Detector = "kbest32",
        *,
        dmrs_error: float = 0.0,
        decoder: str = DEFAULT_DECODER,
        blocks: int = 1,
        seed: int = 0,
    ) -> None:
        self._detector, self._dmrs_error = detector, dmrs_error
        self._decoder = parse_simulated_decoder(decoder)
        self._blocks = whole_number("blocks", blocks, 1, 1024)
        self._rng = np.random.default_rng(whole_number("seed", seed, 0, 2**64))
        self._buffers: dict[int, _SoftBuffer] = {}

    def receive(
        self,
        h: ArrayLike,
        mcs: ArrayLike,
        prbs: int,
        symbols: int = 12,
        table: int = 1,
        *,
        rv: ArrayLike = 0,
        again: ArrayLike = False,
        streams: ArrayLike | None = None,
        overhead: int = 0,
        users: ArrayLike | None = None,
    ) -> NDArray[np.bool_]:
        """Receive one slot, and decode it together with the blocks' earlier transmissions.

        Args:
            h: complex [12 x prbs, rx, streams], as for :func:`simulate_blocks`.
            mcs: the index in ``table``, [users] or one for all. With ``again`` it gives only the
                modulation, and may be a reserved index.
            prbs: physical resource blocks (PRBs) of the PUSCH allocation, 1 to 275.
            symbols: OFDM symbols of the allocation, 1 to 14.
            table: MCS table 1, 2 or 3 of TS 38.214, for all users.
            rv: the redundancy version, 0 to 3; [users] or one for all.
            again: whether a user sends its last blocks once more; [users] or one for all.
            streams: how many columns of ``h`` each user has, 1 (default) to 4; [users] or one for
                all.
            overhead: REs of each PRB within ``symbols`` that carry no data, such as DM-RS.
            users: [users], a number for each, where the group changes between slots; default:
                their positions.

        Returns:
            [users, blocks]: True where all that has come so far does not decode.
        """
        allocation = parse_allocation(prbs, symbols, overhead, table)
        channel, uplink_for = parse_uplink(h, streams, allocation, self._detector, self._dmrs_error)
        count = len(channel.streams)
        listed = range(count) if users is None else for_each_user("users", users, count)
        names = [whole_number("users", name, 0, 2**32) for name in listed]
        if len(set(names)) < count:
            raise InvalidArgumentError(f"users: {quoted(names)} names a user twice")
        if max(channel.streams) > 4:
            raise InvalidArgumentError("streams: list each of a user's two codewords as a user")
        versions = parse_rv(rv, channel.streams) or [0] * count
        repeats = [switch("again", each) for each in for_each_user("again", again, count)]
        if unknown := [u for u in compress(names, repeats) if u not in self._buffers]:
            raise InvalidArgumentError(f"again: user {unknown[0]} has sent nothing yet")
        indices = parse_mcs(mcs, [allocation.table] * count, repeats)
        bits = [bits_of(allocation.table, index) for index in indices]
        every = channel.per_stream(bits)
        signed = uplink_for(every).signed_llrs(every, self._blocks, allocation.symbols, self._rng)
        failed = np.empty((count, self._blocks), np.bool_)
        for user, end in enumerate(accumulate(channel.streams)):
            layers, name = channel.streams[user], names[user]
            if not repeats[user]:
                block = transport_block(allocation, TABLES[allocation.table][indices[user]], layers)
                length = circular_buffer(block.block_bits, block.base_graph)[0]
                empty = np.zeros((self._blocks, block.blocks, length), np.float32)
                self._buffers[name] = _SoftBuffer(block, empty)
            own = on_air(signed[end - layers : end], allocation)
            self._buffers[name].add(own, bits[user], layers, versions[user])
            failed[user] = self._buffers[name].fails(self._decoder)
        return failed
