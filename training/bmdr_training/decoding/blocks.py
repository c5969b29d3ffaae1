"""The true block errors of a channel, by decoding."""

from collections.abc import Callable
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.nr.mcs_tables import TABLES
from bmdr.nr.transport_blocks import Allocation
from bmdr.request.allocation import check_layers, parse_allocation
from bmdr.request.channel import Channel, parse_channel
from bmdr.request.mcs import parse_mcs
from bmdr.request.model_choice import parse_decoder
from bmdr.request.options import DEFAULT_DECODER
from bmdr.request.scalars import fraction, whole_number
from bmdr_training.decoding.ldpc import DECODERS
from bmdr_training.decoding.simulation import Uplink, user_failures
from bmdr_training.detectors.loading import resolve_detector
from bmdr_training.detectors.protocol import Detector
from bmdr_training.measure import simulable


def simulate_blocks(
    h: ArrayLike,
    mcs: ArrayLike,
    prbs: int,
    symbols: int = 12,
    table: int = 1,
    detector: str | Detector = "kbest32",
    *,
    streams: ArrayLike | None = None,
    overhead: int = 0,
    dmrs_error: float = 0.0,
    decoder: str = DEFAULT_DECODER,
    blocks: int = 100,
    seed: int = 0,
) -> NDArray[np.bool_]:
    """Send transport blocks through the detector and a 5G LDPC decoder.

    This is the truth behind :meth:`bmdr.Predictor.predict_bler`.

    Args:
        h: complex [12 x prbs, rx, streams], with power included and white noise of variance 1. It
            has one RE for each subcarrier, which holds for all the symbols.
        mcs: the index in ``table``, [users] or one for all.
        prbs: physical resource blocks (PRBs) of the PUSCH allocation, 1 to 275.
        symbols: OFDM symbols of the allocation, 1 to 14.
        table: MCS table 1, 2 or 3 of TS 38.214, for all users.
        detector: a name as for :func:`measure_bmdr`, or a :class:`Detector` of your own.
        streams: how many columns of ``h`` each user has, [users] or one for all; default 1.
        overhead: REs of each PRB within ``symbols`` that carry no data, such as DM-RS.
        dmrs_error: the variance of the error in each entry of the receiver's estimate, over the
            noise's; linear, 0 to 1. Each subcarrier is estimated anew for each block.
        decoder: "sum-product-20", "layered-min-sum-6" or "min-sum-8".
        blocks: how many transport blocks each user sends.
        seed: of the bits and the noise.

    Returns:
        [users, blocks]: True where the block failed; of two codewords, where either did.

    >>> failed = bmdr_training.simulate_blocks(h, [5, 27], prbs=2, detector="lmmse", blocks=16)
    >>> failed.mean(axis=1)
    array([0., 1.])
    """
    allocation = parse_allocation(prbs, symbols, overhead, table)
    channel, uplink_for = parse_uplink(h, streams, allocation, detector, dmrs_error)
    decoder = parse_simulated_decoder(decoder)
    indices = parse_mcs(mcs, [allocation.table] * len(channel.streams))
    chosen = [TABLES[allocation.table][index] for index in indices]
    bits = channel.per_stream([entry.bits for entry in chosen])
    uplink = uplink_for(bits)
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**64))
    failed = np.empty((len(chosen), whole_number("blocks", blocks, 1, 2**24)), np.bool_)
    size = 16 * max(1, 20 // allocation.prbs)
    for part in np.split(failed, range(size, failed.shape[1], size), axis=1):
        signed = uplink.signed_llrs(bits, part.shape[1], allocation.symbols, rng)
        for user, end in enumerate(accumulate(channel.streams)):
            own = signed[end - channel.streams[user] : end]
            part[user] = user_failures(own, chosen[user], allocation, decoder)
    return failed


def parse_uplink(
    h: ArrayLike,
    streams: ArrayLike | None,
    allocation: Allocation,
    detector: str | Detector,
    dmrs_error: float,
) -> tuple[Channel, Callable[[tuple[int, ...]], Uplink]]:
    """The channel, and what makes its uplink once the streams' modulations are known."""
    channel, error = parse_channel(h, {"streams": streams}), fraction("dmrs_error", dmrs_error)
    check_layers(channel.streams)
    if len(channel.h) != 12 * allocation.prbs:
        raise InvalidArgumentError(
            f"h: has {len(channel.h)} REs, but {allocation.prbs} PRBs have "
            f"{12 * allocation.prbs} subcarriers"
        )
    return channel, lambda bits: Uplink(simulable(channel), resolve_detector(detector, bits), error)


def parse_simulated_decoder(decoder: str) -> str:
    if (name := parse_decoder(decoder)) not in DECODERS:
        raise InvalidArgumentError(
            f"decoder: {quoted(name)} cannot be simulated; there are {', '.join(DECODERS)}"
        )
    return name
