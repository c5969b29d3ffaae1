"""How far a receiver's estimate is from the channel that the data meets, beyond its noise."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bmdr.errors import InvalidArgumentError
from bmdr.interruption import checkpoint
from bmdr.kernels.realisations.filtering import filter_res
from bmdr.kernels.realisations.posterior import REALISATIONS
from bmdr.kernels.realisations.spreads import MOST_WINDOWS, hidden_bias
from bmdr.kernels.realisations.terms import (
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
from bmdr.realisations.bias_filters import Bias
from bmdr.realisations.delay_profile import without_error
from bmdr.realisations.delay_spreads import PROFILES, WINDOW
from bmdr.realisations.estimation import Slot, estimation_noise, fitted_to
from bmdr.realisations.movement import between_carriers, drift, fade, is_turned, with_drift
from bmdr.realisations.posterior import FITTED
from bmdr.realisations.sampled_band import Band, BandFilter, band_filter, column_means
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
_DEVIATIONS = special.ndtri(
    (np.arange(REALISATIONS, dtype=np.float32) * 7 % REALISATIONS + 0.5) / REALISATIONS
)
"""A normal variable's, for each realisation."""


class Impairments:
    """Of a question's users, for any values of its channel. Threads may share it."""

    def __init__(self, question: LinkQuestion) -> None:
        assert not isinstance(question.estimator, str)
        self._estimator, self._dmrs = question.estimator, question.dmrs
        self._prbs, streams = question.allocation.prbs, question.channel.streams
        self.slot = slot_of(question)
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
        self._drifts, self._no_error = bool(terms[DRIFT].any()), np.zeros(columns)
        self._unseen = np.repeat(question.unseen_fading or [False] * question.users, streams)
        self._is_choice, self._care = isinstance(question, McsQuestion), _care(question)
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
        terms[ALIGNED] = np.square(question.evm or 0.0)
        time = (self._estimator or Estimator(time="linear")).time
        for user, shift in enumerate(question.doppler_hz or ()):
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
        return with_drift(found, h[None, res], *self._moving) if self._drifts else found

    def of_realisations(
        self,
        h: NDArray[np.complex64],
        res: NDArray[np.intp],
        rated: NDArray[np.intp],
        drawn: NDArray[np.complex64],
        error: NDArray[np.float64],
        correlation: NDArray[np.float64],
    ) -> Distortion:
        """On the ``rated`` ones of those, which are equal runs for the ``drawn`` realisations.

        What the sounding does not tell of a realisation's bias is taken from elsewhere in the band,
        and its size is as unsure as its shape.
        """
        band = Band(h, res, self._prbs, len(h))
        found, places = self._on_band(band, error), band.places(np.searchsorted(res, rated))
        shifts = scattered(REALISATIONS + 1, len(band.h))[1:].repeat(len(places) // REALISATIONS)
        kept = (correlation * band.trust).astype(np.float32)
        unsure = np.sqrt(1 - kept * kept)
        sizes = 10 ** (_DEVIATIONS[:, None] * unsure * np.float32(FITTED["bias_spread_db"] / 20))
        sizes = sizes.repeat(len(places) // REALISATIONS, axis=0)[:, None]
        biases: list[NDArray[np.complex64] | None] = []
        for bias in found.biases:
            if bias is None:
                biases.append(None)
                continue
            # The part that is only a gain follows the channel as it changes.
            gain = column_means(band.h.conj() * bias.astype(np.complex128)) / band.power
            bias -= band.h * gain.astype(np.complex64)
            gain /= np.sqrt(band.signal_share)
            own = bias.take(places, 0) * kept
            own += drawn.reshape(own.shape) * gain.astype(np.complex64)
            own += bias.take((places + shifts) % len(bias), 0) * (1j * unsure)
            biases.append(own * sizes)
        found = found._replace(biases=tuple(biases))
        return with_drift(found, drawn, *self._moving) if self._drifts else found

    def _on_band(self, band: Band, error: NDArray[np.float64] | None) -> Distortion:
        h, terms = read_only(band.h), self._terms.copy()
        if error is not None:
            band.signal_share = (1 - error / band.power).clip(np.minimum(0.01, 1 / len(h)), 1)
        biases: list[NDArray[np.complex64] | None] = [None, None]
        work = np.empty(max(2 * h.size // len(h), _WORK))
        for kind, own in enumerate(self._filters_for(band) if self._estimator else ()):
            if own is None:
                continue
            checkpoint()
            bias, levels = np.empty_like(h), terms[LEVEL_ALONE + kind]
            filter_res(h, own.rows, *own.template[:3], bias, work, levels)
            if error is not None and error.any():
                bias, levels[:], band.trust = without_error(bias, error, own.noise)
            if band.spacing > 1:
                known = self._no_error if error is None else error
                hidden_bias(h, known, own.likelihoods, own.logs, levels, work, terms[kind])
            biases[kind] = bias
        if self._estimator and band.spacing > 1:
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


def _care(question: LinkQuestion) -> NDArray[np.float64] | float:
    """The factor on each column's deviations. Their tails are heavier than a normal variable's, so
    in a choice it grows as the target falls."""
    if not isinstance(question, McsQuestion):
        return 1.0
    targets = question.target_blers or [question.target_bler] * question.users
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
