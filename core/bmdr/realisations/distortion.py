"""How far a receiver's estimate is from the channel that the data meets, beyond its noise."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bmdr.interruption import checkpoint
from bmdr.kernels.realisations.filtering import filter_res
from bmdr.kernels.realisations.posterior import REALISATIONS
from bmdr.kernels.realisations.spreads import hidden_bias
from bmdr.kernels.realisations.terms import (
    ALIGNED,
    ALIGNED_SPREAD_DB,
    BIAS_SPREAD_DB,
    DRIFT,
    LEVEL_ALONE,
    TERMS,
)
from bmdr.nr.dmrs import usual_symbols
from bmdr.realisations.bias_filters import Bias, Template
from bmdr.realisations.delay_profile import without_error
from bmdr.realisations.delay_spreads import PROFILES, WINDOW, likelihoods
from bmdr.realisations.estimation import (
    Slot,
    estimation_noise,
    fitted_to,
)
from bmdr.realisations.movement import (
    between_carriers,
    concentration,
    drift,
    is_turned,
    spread_db,
)
from bmdr.realisations.posterior import FITTED
from bmdr.request.arrays import read_only
from bmdr.request.channel import Distortion, evenly_spaced, scattered
from bmdr.request.estimator import Estimator
from bmdr.request.model_choice import LINEAR
from bmdr.request.questions import LinkQuestion, Question

_AROUND = 12
"""Samples on each side of the allocation that show a known channel's delay spread."""
_FEWEST_SAMPLES = 4
_NEGLIGIBLE = 1e-3
_WORK = WINDOW**2 + 2 + 2 * PROFILES
_BLOCK_RES = 2112
"""Of a code block at four bits an RE."""
_ERROR_DB = {True: 0.5, False: 1.2}
"""How far the power that passes a detector is from what is worked out here, by whether that is
linear. ``benchmarks/receivers.py`` shows it."""
_HIDDEN_ERROR_DB = 1.5
"""The same for the bias between samples."""
_DEVIATIONS = special.ndtri(
    (np.arange(REALISATIONS, dtype=np.float32) * 7 % REALISATIONS + 0.5) / REALISATIONS
)
"""A normal variable's, for each realisation."""


class _Filter(NamedTuple):
    template: Template
    rows: NDArray[np.intp]
    likelihoods: NDArray[np.float64]
    logs: NDArray[np.float64]
    """Both as in :func:`bmdr.kernels.realisations.spreads.hidden_bias`."""
    noise: NDArray[np.float64]
    """[delays]: how much of an error in the samples it passes."""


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
            shared = self._kinds[1]
            self.noise = estimation_noise(
                self._estimator, self._dmrs, self._prbs, self.slot, shared
            )
        self._terms = np.repeat(self._of_each_user(question), streams, axis=1)
        self._drifts, self._no_error = bool(self._terms[DRIFT].any()), np.zeros(columns)
        self._turned = is_turned(self._estimator, self.slot)
        self._filters: dict[tuple[int, int, int], list[_Filter | None]] = {}

    def _of_each_user(self, question: LinkQuestion) -> NDArray[np.float64]:
        terms = np.zeros((TERMS, question.users))
        terms[:2], spacing = 1, question.spacing_khz
        terms[[BIAS_SPREAD_DB, ALIGNED_SPREAD_DB]] = _ERROR_DB[question.model.detector in LINEAR]
        terms[ALIGNED] = np.square(question.evm or 0.0)
        time, res = (self._estimator or Estimator(time="linear")).time, self.slot.symbols * 12
        for user, shift in enumerate(question.doppler_hz or ()):
            blocks = math.ceil(res * self._prbs * question.channel.streams[user] / _BLOCK_RES)
            terms[ALIGNED, user] += between_carriers(shift, spacing)
            terms[DRIFT, user] = drift(self.slot, time, shift, spacing, blocks)
        terms[ALIGNED] *= 1 + self.noise  # They are on the pilots too.
        return terms

    def of_known(self, h: NDArray[np.complex64], res: NDArray[np.intp]) -> Distortion:
        """On the allocated ``res`` of ``h``."""
        band = _Band(h, res, self._prbs, _AROUND)
        found = self._on_band(band, None)
        if not band.is_allocated:
            found = found.at(band.places(np.arange(len(res))))
        return self._with_drift(found, h[None, res]) if self._drifts else found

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
        band = _Band(h, res, self._prbs, len(h))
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
            gain = (band.h.conj() * bias).mean(axis=(0, 1), dtype=np.complex128) / band.power
            bias -= band.h * gain.astype(np.complex64)
            gain /= np.sqrt(band.signal_share)
            own = bias.take(places, 0) * kept + drawn.reshape(-1, *h.shape[1:]) * gain.astype(
                np.complex64
            )
            own += bias.take((places + shifts) % len(bias), 0) * (1j * unsure)
            biases.append(own * sizes)
        found = found._replace(biases=tuple(biases))
        return self._with_drift(found, drawn) if self._drifts else found

    def _with_drift(self, found: Distortion, h: NDArray[np.complex64]) -> Distortion:
        """``h`` is [realisations, REs, rx, columns].

        A path's change has its direction. Part of their sum has the channel's own, and the rest
        that of the channel elsewhere in the allocation.
        """
        places, terms, biases = np.arange(h.shape[1]), found.terms, list(found.biases)
        turns = np.exp(2.4j * places * places).astype(np.complex64)[:, None, None]
        change = (np.roll(h, len(places) // 2, axis=1) * turns).reshape(-1, *h.shape[2:])
        alike = concentration(h[0])
        aligned, spread = terms[DRIFT] * alike * (1 - self._turned / 2), spread_db(alike)
        terms[ALIGNED] += aligned
        terms[ALIGNED_SPREAD_DB] = np.hypot(
            terms[ALIGNED_SPREAD_DB], spread * aligned / (terms[ALIGNED] + 1e-300)
        )
        terms[DRIFT] *= (1 - alike).clip(0)
        for kind in np.flatnonzero(self._kinds).tolist():
            bias = change * np.sqrt(terms[DRIFT] / terms[kind], dtype=np.float32)
            biases[kind] = bias if biases[kind] is None else bias + biases[kind]
        level = terms[DRIFT] * _power(change)
        terms[LEVEL_ALONE : LEVEL_ALONE + 2] += level
        terms[BIAS_SPREAD_DB] = np.hypot(
            terms[BIAS_SPREAD_DB], spread * level / (terms[LEVEL_ALONE + self._kinds[1]] + 1e-300)
        )
        return found._replace(biases=tuple(biases))

    def _on_band(self, band: "_Band", error: NDArray[np.float64] | None) -> Distortion:
        h, terms, coarse = read_only(band.h), self._terms.copy(), False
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
                hidden = hidden_bias(h, known, own.likelihoods, own.logs, levels, work, terms[kind])
                coarse = coarse or len(h) < _FEWEST_SAMPLES or hidden > _NEGLIGIBLE
                levels *= terms[kind]
            biases[kind] = bias
        if band.spacing > 1 and self._estimator:
            terms[BIAS_SPREAD_DB] = np.hypot(terms[BIAS_SPREAD_DB], _HIDDEN_ERROR_DB)
        unnoticed = bool(self._estimator and self._estimator.noise == "known")
        return Distortion(tuple(biases), terms, unnoticed, band.spacing * coarse)

    def _filters_for(self, band: "_Band") -> list[_Filter | None]:
        key = band.first, band.count, len(band.h)
        if (filters := self._filters.get(key)) is None:
            assert self._estimator is not None
            estimator = fitted_to(self._estimator, self._dmrs, self._prbs)
            filters = [
                _filter(Bias(estimator, self._dmrs, bool(shared), band.spacing), self._prbs, *key)
                if wanted
                else None
                for shared, wanted in enumerate(self._kinds)
            ]
            self._filters = {key: filters}
        return filters


def slot_of(question: LinkQuestion) -> Slot:
    """Without overhead, the symbols are those of the data, and the usual DM-RS lie between."""
    _, symbols, overhead, _ = question.allocation
    symbols = max(symbols, 2) if overhead else min(symbols + 1 + (symbols > 6), 14)
    count = max(round(overhead / 12), 1) if overhead else 2
    return Slot(symbols, question.dmrs_symbols or usual_symbols(symbols, count))


def impairments_of(question: Question) -> Impairments | None:
    if isinstance(question, LinkQuestion) and question.is_impaired:
        return Impairments(question)
    return None


class _Band:
    """The allocated REs, at most one for each subcarrier, and up to so many more ``around``."""

    signal_share: NDArray[np.float64] | float = 1.0
    trust: NDArray[np.float64] | float = 1.0
    """The correlation between the bias that the samples show and their true one."""

    def __init__(
        self, h: NDArray[np.complex64], res: NDArray[np.intp], prbs: int, around: int
    ) -> None:
        self._allocated, self.count = len(res), min(len(res), 12 * prbs)
        self.spacing, start, end = 12 * prbs / self.count, int(res[0]), int(res[-1]) + 1
        if end - start > self.count:  # The estimator joins the parts of an allocation too.
            self.first, self.h = 0, h.take(res[evenly_spaced(self.count, len(res))], 0)
        else:
            # On every subcarrier, a band is whole PRBs.
            step = 12 if self.spacing == 1 else 1
            self.first = min(start, around) // step * step
            self.h = h[start - self.first : end + min(len(h) - end, around) // step * step]
        self.is_allocated = len(self.h) == self.count == len(res)

    def places(self, among_allocated: NDArray[np.intp]) -> NDArray[np.intp]:
        return self.first + among_allocated * self.count // self._allocated

    @cached_property
    def power(self) -> NDArray[np.float64]:
        return _power(self.h)


def _power(h: NDArray[np.complex64]) -> NDArray[np.float64]:
    """[columns]."""
    return np.asarray(np.square(np.abs(h), dtype=np.float64).mean(axis=(0, 1)) + 1e-300)


def _filter(bias: Bias, prbs: int, first: int, count: int, length: int) -> _Filter:
    """For ``length`` samples, of which ``count`` are allocated from ``first`` on."""
    template, rows = bias.on(count, first, length - first - count)
    allocated = template.found[rows].mean(axis=0)
    if length > count:
        band, every = bias.on(length)
        every[first : first + count] = rows + len(band.found)
        template, rows = band.then(template), every
    shares = np.bincount(rows, minlength=len(template.found)) / length
    logs = np.log([shares @ template.found, (bias.truth(prbs) / allocated).clip(1, 1e12)])
    taps = np.zeros((len(shares), length))
    owners = np.repeat(np.arange(len(shares)), np.diff(template.ends))
    taps[owners, template.offsets % length] = template.weights
    noise = shares @ np.abs(np.fft.fft(taps.astype(np.float32))) ** 2
    return _Filter(template, rows, likelihoods(min(length, WINDOW), bias.spacing), logs, noise)
