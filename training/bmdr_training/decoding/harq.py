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

    It follows ``blocks`` independent transport blocks of each user, of up to four streams.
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
        """One slot. Returns [users, blocks]: True where all that has come so far does not decode.

        ``again`` says, for each user or for all, whether it sends its last block once more. Where
        the group changes between slots, ``users`` numbers them; by default they go by position.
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
