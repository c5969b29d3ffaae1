"""How far a receiver's estimate is from the channel that the data meets, beyond its noise."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bmdr.channel_state.bias_filters import Bias
from bmdr.channel_state.delay_profile import without_error
from bmdr.channel_state.delay_spreads import PROFILES, WINDOW
from bmdr.channel_state.estimation import Slot, estimation_noise, fitted_to
from bmdr.channel_state.fitted import FITTED
from bmdr.channel_state.movement import between_carriers, drift, fade, is_turned, with_drift
from bmdr.channel_state.sampled_band import Band, BandFilter, band_filter
from bmdr.channel_state.states import ROWS, ChannelStates
from bmdr.errors import InvalidArgumentError
from bmdr.interruption import checkpoint
from bmdr.kernels.channel_state.filtering import filter_res
from bmdr.kernels.channel_state.spreads import MOST_WINDOWS, hidden_bias
from bmdr.kernels.channel_state.terms import (
    ALIGNED,
    ALIGNED_EXCESS,
    BIAS_EXCESS,
    DRIFT,
    EXCESS_DEVIATIONS,
    FADE,
    GAIN_ALONE,
    GAIN_SHARED,
    LEVEL_ALONE,
    NOISE_EXCESS,
    TERMS,
)
from bmdr.nr.dmrs import usual_symbols
from bmdr.request.arrays import read_only
from bmdr.request.channel import Distortion, scattered
from bmdr.request.estimator import Estimator
from bmdr.request.questions import LinkQuestion, McsQuestion, Question

_AROUND = 12
"""Samples on each side of the allocation that show a known channel's delay spread."""
_WORK = WINDOW**2 + 2 + 2 * PROFILES + 2 * WINDOW * MOST_WINDOWS
_BLOCK_RES = 2112
"""Of a code block at four bits an RE."""
_ERROR_DB = {False: 0.5, True: 1.0}
"""How far the power that passes a detector is from what is worked out here, as a deviation; by
whether the receiver leaves it out of its noise variance."""
_MOST_INFERRED_DB = 10.0
_USUAL_TARGET = 0.1
_WIDEST_SPACING = 13
"""In subcarriers. Beyond it, an echo within the cyclic prefix may look like the first path."""
_NEGLIGIBLE = 1e-3
_UNRANKED = np.empty((0, 0), np.intp)


class Impairments:
    """Of a question's users, for any values of its channel. Threads may share it."""

    def __init__(self, question: LinkQuestion) -> None:
        assert not isinstance(question.estimator, str)
        self._estimator, self._dmrs = question.estimator, question.dmrs
        self._prbs, streams = question.allocation.prbs, question.channel.streams
        self.slot, self.has_estimator = slot_of(question), bool(question.estimator)
        columns = sum(streams)
        self._kinds = [columns % 2 == 1 or question.CANDIDATES, columns > 1]
        """Whether any stream may have its pilots alone, and whether any may share them."""
        self.noise = question.channel.dmrs_error
        """The estimate's ``dmrs_error``."""
        if self._estimator and not self.noise:
            own = self._estimator, self._dmrs, self._prbs, self.slot, self._kinds[1]
            self.noise = estimation_noise(*own, self._blocks(max(streams)))
        self._unnoticed = bool(self._estimator and self._estimator.noise == "known")
        self._terms = terms = np.repeat(self._of_each_user(question), streams, axis=1)
        self.drifts, self._no_error = bool(terms[DRIFT].any()), np.zeros(columns)
        self._unseen = np.repeat([ue.unseen_fading for ue in question.ues], streams)
        self._is_choice = isinstance(question, McsQuestion) and not question.is_uncertain
        """On a known channel. From a sounding, the model of uncertainty takes all the care."""
        self._care = _care(question) if self._is_choice else 1.0
        terms[[BIAS_EXCESS, ALIGNED_EXCESS]] = _excess(_ERROR_DB[self._unnoticed] * self._care)
        if self._estimator and self.noise:
            pilots = len(self._dmrs.subcarriers) * self._prbs * len(self.slot.dmrs_symbols)
            independent = max(pilots * self.noise * self._dmrs.cdm_groups, 1)
            terms[NOISE_EXCESS] = self._care * EXCESS_DEVIATIONS / independent**0.5
        care = FITTED["drift_care"] * self._care if self._is_choice else 1.0
        self._moving = self._kinds, is_turned(self._estimator, self.slot), care

    def _blocks(self, layers: int) -> int:
        return math.ceil(self.slot.symbols * 12 * self._prbs * layers / _BLOCK_RES)

    def _of_each_user(self, question: LinkQuestion) -> NDArray[np.float64]:
        terms = np.zeros((TERMS, question.users))
        terms[:2], spacing = 1, question.spacing_khz
        terms[ALIGNED] = [ue.evm**2 for ue in question.ues]
        time = (self._estimator or Estimator(time="linear")).time
        moving = [(user, ue.doppler_hz) for user, ue in enumerate(question.ues) if ue.doppler_hz]
        for user, shift in moving:
            blocks = self._blocks(question.channel.streams[user])
            terms[ALIGNED, user] += between_carriers(shift, spacing)
            terms[DRIFT, user] = drift(self.slot, time, shift, spacing)
            terms[FADE, user] = fade(self.slot, shift, spacing, blocks)
        terms[ALIGNED] *= 1 + self.noise  # They are on the pilots too.
        return terms

    def of_known(self, h: NDArray[np.complex64], res: NDArray[np.intp]) -> Distortion:
        """On the allocated ``res`` of ``h``."""
        band = Band(h, res, self._prbs, _AROUND)
        found = self._on_band(band, None)
        if not band.is_allocated:
            found = found.at(band.places(np.arange(len(res))))
        return self.moving(found, h[res], h[res]) if self.drifts else found

    def moving(
        self, found: Distortion, h: NDArray[np.complex64], band: NDArray[np.complex64]
    ) -> Distortion:
        return with_drift(found, h, band, *self._moving)

    def of_sounding(self, states: ChannelStates, res: NDArray[np.intp]) -> "SoundedDistortion":
        """On its allocated ``res``."""
        h = np.ascontiguousarray(states.shown.transpose(1, 2, 0))
        band = Band(h, res, self._prbs, len(h))
        found = self._on_band(band, states.error)
        return SoundedDistortion(self, found, band, res, h)

    def _on_band(self, band: Band, error: NDArray[np.float64] | None) -> Distortion:
        h, terms = read_only(band.h), self._terms.copy()
        biases: list[NDArray[np.complex64] | None] = [None, None]
        work = np.empty(max(2 * h.size // len(h), _WORK))
        infers = self.has_estimator and band.spacing > 1
        ranked = np.abs(h).sum(axis=0).T.copy().argsort() if infers else _UNRANKED
        for kind, own in enumerate(self._filters_for(band) if self._estimator else ()):
            if own is None:
                continue
            checkpoint()
            bias, levels = np.empty_like(h), terms[LEVEL_ALONE + kind]
            filter_res(h, own.rows, *own.template[:3], bias, work, levels)
            if error is not None and error.any():
                bias, levels[:], band.trust = without_error(bias, error, own.noise)
            if infers:
                known = self._no_error if error is None else error
                hidden_bias(h, ranked, known, own.likelihoods, own.logs, levels, work, terms[kind])
            biases[kind] = bias
        if infers:
            self._allow_for_inferred(band, terms)
        return Distortion(tuple(biases), terms, self._unnoticed)

    def _allow_for_inferred(self, band: Band, terms: NDArray[np.float64]) -> None:
        """A prediction is for the likeliest bias. A choice also allows for what may be hidden."""
        if not self._is_choice and band.spacing <= _WIDEST_SPACING:
            return
        inferred_db = 10 * np.log10(np.maximum(terms[GAIN_ALONE], terms[GAIN_SHARED]))
        if self._is_choice:
            unsure_db = FITTED["hidden_error"] * np.minimum(inferred_db, _MOST_INFERRED_DB)
            terms[BIAS_EXCESS] = _excess(
                np.hypot(_ERROR_DB[self._unnoticed], unsure_db) * self._care
            )
        if band.spacing <= _WIDEST_SPACING:
            return
        levels = terms[LEVEL_ALONE : LEVEL_ALONE + 2].max(axis=0)
        if ((levels > _NEGLIGIBLE * band.power) & (inferred_db > 3) & ~self._unseen).any():
            raise InvalidArgumentError(
                f"h: one RE for every {band.spacing:.0f} subcarriers is too few to tell the "
                "estimator's bias on so selective a channel; give more REs, one for each PRB at "
                "least, or say unseen_fading=True (--unseen-fading on)"
            )

    def _filters_for(self, band: Band) -> list[BandFilter | None]:
        assert self._estimator is not None
        estimator, key = (
            fitted_to(self._estimator, self._dmrs, self._prbs),
            (band.first, band.count),
        )
        biases = (Bias(estimator, self._dmrs, shared, band.spacing) for shared in (False, True))
        return [
            band_filter(bias, self._prbs, *key, len(band.h)) if wanted else None
            for bias, wanted in zip(biases, self._kinds, strict=True)
        ]


class SoundedDistortion(NamedTuple):
    """What a sounding shows of it, on the ``res`` of the channel ``shown``."""

    impairments: Impairments
    found: Distortion
    band: Band
    res: NDArray[np.intp]
    shown: NDArray[np.complex64]

    def of_typical(
        self, states: ChannelStates, rated: NDArray[np.intp], typical: NDArray[np.complex64]
    ) -> Distortion:
        """On the ``rated`` ones of those. What the sounding does not tell of an RE's bias is taken
        from elsewhere in the band."""
        impairments, found, band, res, shown = self
        places, rows = band.places(np.searchsorted(res, rated)), np.arange(len(rated))
        kept, turns = (states.kept * band.trust).astype(np.float32), states.turns.T[rows % ROWS]
        here, unsure = (turns * kept)[:, None], (turns[::-1] * np.sqrt(1 - kept * kept))[:, None]
        elsewhere = scattered(len(rated), len(band.h))
        biases = [
            b if b is None else b[places] * here + b[elsewhere] * unsure for b in found.biases
        ]
        found = found._replace(biases=tuple(biases), terms=found.terms.copy())
        return impairments.moving(found, typical, shown[res]) if impairments.drifts else found


def _care(question: LinkQuestion) -> NDArray[np.float64] | float:
    """The factor on each column's deviations. Their tails are heavier than a normal variable's, so
    in a choice it grows as the target falls."""
    targets = [ue.target_bler for ue in question.ues]
    if min(targets) >= _USUAL_TARGET:
        return 1.0
    deviations = special.ndtri(np.repeat(targets, question.channel.streams))
    return np.asarray((deviations / special.ndtri(_USUAL_TARGET)).clip(1) ** FITTED["care"])


def _excess(deviation_db: Any) -> Any:
    return 10 ** (deviation_db * (EXCESS_DEVIATIONS / 10)) - 1


def slot_of(question: LinkQuestion) -> Slot:
    """Without overhead, the symbols are those of the data, and the usual DM-RS lie between."""
    _, symbols, overhead, *_ = question.allocation
    symbols = max(symbols, 2) if overhead else min(symbols + 1 + (symbols > 6), 14)
    count = max(round(overhead / 12), 1) if overhead else 2
    return Slot(symbols, question.dmrs_symbols or usual_symbols(symbols, count))


def impairments_of(question: Question) -> Impairments | None:
    if isinstance(question, LinkQuestion) and question.is_impaired:
        return Impairments(question)
    return None
