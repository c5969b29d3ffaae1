"""The true block errors of a channel, by decoding."""

from collections.abc import Callable, Mapping
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr.channel_state.distortion import slot_of
from bmdr.errors import InvalidArgumentError, quoted
from bmdr.nr.mcs_tables import TABLES
from bmdr.registry.profiles import Profiles
from bmdr.request.mcs import parse_mcs
from bmdr.request.model_choice import parse_decoder
from bmdr.request.questions import LinkQuestion
from bmdr.request.scalars import whole_number
from bmdr_training.decoding.impaired import ImpairedUplink
from bmdr_training.decoding.ldpc import DECODERS
from bmdr_training.decoding.simulation import Uplink, user_failures
from bmdr_training.detectors.loading import resolve_detector
from bmdr_training.detectors.protocol import Detector
from bmdr_training.measure import simulable


def simulate_blocks(
    h: ArrayLike,
    mcs: ArrayLike,
    prbs: int,
    symbols: int | None = None,
    table: int | None = None,
    detector: str | Detector | None = None,
    *,
    streams: ArrayLike | None = None,
    overhead: int = 0,
    x_overhead: int | None = None,
    reserved_res: ArrayLike | None = None,
    dmrs_error: float = 0.0,
    decoder: str | None = None,
    profile: str | None = None,
    estimator: str | Mapping[str, Any] | None = None,
    dmrs_symbols: ArrayLike | None = None,
    mapping_type: str | None = None,
    spacing_khz: int | None = None,
    evm: ArrayLike | None = None,
    doppler_hz: ArrayLike | None = None,
    blocks: int = 100,
    seed: int = 0,
) -> NDArray[np.bool_]:
    """Send transport blocks through the detector and a 5G LDPC decoder.

    This is the truth behind :meth:`bmdr.Predictor.predict_bler`.

    Args:
        h: complex [12 x prbs, rx, streams], with power included and white noise of variance 1. It
            has one RE for each subcarrier, which holds for all the symbols. With a first axis for
            the symbols, it changes within the slot.
        mcs: the index in ``table``, [users] or one for all.
        prbs: physical resource blocks (PRBs) of the PUSCH allocation, 1 to 275.
        symbols: OFDM symbols of the allocation, 1 to 14; default: the profile's, or 12.
        table: MCS table 1, 2 or 3 of TS 38.214, for all users; default: the profile's, or 1.
        detector: a name as for :func:`measure_bmdr`, or a :class:`Detector` of your own;
            default: the profile's, or "kbest32".
        streams: how many columns of ``h`` each user has, [users] or one for all; default 1.
        overhead: REs of each PRB within ``symbols`` that carry no data, such as DM-RS.
        x_overhead: REs of each PRB that carry data, but do not count for the size; default 0.
        reserved_res: further REs in all that UCI and PT-RS take; [users] or one for all.
        dmrs_error: the variance of the error in each entry of the receiver's estimate, over the
            noise's; linear, 0 to 1. Each subcarrier is estimated anew for each block.
        decoder: "sum-product-20", "layered-min-sum-6" or "min-sum-8"; default: the profile's, or
            the first.
        profile: "oai", "ocudu" or "sionna", as for :meth:`bmdr.Predictor.select_mcs`.
        estimator: a name or a description, likewise. Stream i then sends DM-RS on port i, and the
            receiver estimates the channel from those.
        dmrs_symbols: which symbols carry DM-RS, such as [2, 11].
        mapping_type: "A" or "B", as for :meth:`bmdr.Predictor.select_mcs`; default: none.
        spacing_khz: the subcarrier spacing in kHz; default 30.
        evm: the transmitter's error vector magnitude, as a fraction; [users] or one for all.
        doppler_hz: the greatest Doppler shift in Hz; [users] or one for all. Each block then meets
            another change of ``h``.
        blocks: how many transport blocks each user sends.
        seed: of the bits and the noise.

    Returns:
        [users, blocks]: True where the block failed; of two codewords, where either did.

    >>> failed = bmdr_training.simulate_blocks(h, [5, 27], prbs=2, detector="lmmse", blocks=16)
    >>> failed.mean(axis=1)
    array([0., 1.])
    """
    given: dict[str, Any] = {"prbs": prbs, "symbols": symbols, "table": table, "streams": streams}
    given |= {"overhead": overhead, "dmrs_error": dmrs_error, "decoder": decoder, "evm": evm}
    given |= {"profile": profile, "estimator": estimator, "dmrs_symbols": dmrs_symbols}
    given |= {"spacing_khz": spacing_khz, "doppler_hz": doppler_hz, "reserved_res": reserved_res}
    given |= {"x_overhead": x_overhead, "mapping_type": mapping_type}
    question, uplink_for = parse_uplink(h, detector, given)
    channel, allocation = question.channel, question.allocation
    decoder = parse_simulated_decoder(question.decoder)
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
            part[user] = user_failures(own, chosen[user], question.allocation_of[user], decoder)
    return failed


def parse_uplink(
    h: ArrayLike, detector: str | Detector | None, given: Mapping[str, Any]
) -> tuple[LinkQuestion, Callable[[tuple[int, ...]], Uplink | ImpairedUplink]]:
    """The checked keywords, and what makes their uplink once the streams' modulations are known."""
    if not (isinstance(detector, str | None) or callable(detector)):
        raise InvalidArgumentError(
            f"detector: expected a name or a Detector, got {quoted(detector)}"
        )
    named = {"h": h, "detector": "own" if callable(detector) else detector}
    question = LinkQuestion.parse(Profiles(None, {}).completed({**given, **named}))
    channel, count, slot = question.channel, 12 * question.allocation.prbs, slot_of(question)
    if question.tables:
        raise InvalidArgumentError("table: the simulator takes one for all users")
    if len(channel.h) != count and channel.re_shape != (question.allocation.symbols, count):
        raise InvalidArgumentError(
            f"h: has {len(channel.h)} REs, but {question.allocation.prbs} PRBs have {count} "
            f"subcarriers; give those, or [{question.allocation.symbols}, {count}] for each symbol"
        )
    if (changes := len(channel.h) > count) and len(channel.h) != slot.symbols * count:
        raise InvalidArgumentError("dmrs_symbols: needed where h changes from symbol to symbol")
    if changes and any(question.doppler_hz or ()):
        raise InvalidArgumentError("doppler_hz: h has its own change from symbol to symbol")
    if question.estimator and channel.h.shape[2] > (
        ports := question.dmrs.ports(slot.dmrs_symbols)
    ):
        raise InvalidArgumentError(
            f"dmrs_symbols: {list(slot.dmrs_symbols)} have {ports} ports, too few for "
            f"{channel.h.shape[2]} streams; double symbols, as in [2, 3, 10, 11], have more"
        )

    def uplink_for(bits: tuple[int, ...]) -> Uplink | ImpairedUplink:
        own = resolve_detector(detector or question.model.given(bits).detector, bits)
        if changes or question.is_impaired:
            every = simulable(channel).reshape(-1, count, *channel.h.shape[1:])
            return ImpairedUplink(every, own, question)
        return Uplink(simulable(channel), own, channel.dmrs_error)

    return question, uplink_for


def parse_simulated_decoder(decoder: str) -> str:
    if (name := parse_decoder(decoder)) not in DECODERS:
        raise InvalidArgumentError(
            f"decoder: {quoted(name)} cannot be simulated; there are {', '.join(DECODERS)}"
        )
    return name
