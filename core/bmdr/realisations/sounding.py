"""A sounding with all that is unsure of it, and which way each of its columns is drawn."""

from copy import copy

import numpy as np
from numpy.typing import NDArray

from bmdr.realisations.components import Components, among, components
from bmdr.realisations.distortion import Impairments
from bmdr.realisations.posterior import draw_realisations
from bmdr.realisations.sampled_band import mean_power
from bmdr.realisations.sampling import Sampling, sampling
from bmdr.realisations.unseen_fading import draw_blind, plausible
from bmdr.request.channel import Distortion

_NEGLIGIBLE = 1e-5
"""A share of a column's power that may be wrong, and moves its SINR by hundredths of a dB."""


class Sounding:
    """``h`` is [REs, rx, columns], with its REs so far apart. The other arrays are [columns]."""

    def __init__(
        self,
        h: NDArray[np.complex64],
        error: NDArray[np.float64],
        correlation: NDArray[np.float64],
        unseen: NDArray[np.bool_],
        apart_hz: float,
    ) -> None:
        self._h, self._error, self._apart_hz = h, error, apart_hz
        self._sampled = sampling(h, error, unseen, apart_hz)
        self._correlation = correlation * self._sampled.seen
        self._parts: list[Components] | None = None

    def among(self, columns: list[int]) -> "Sounding":
        """With these columns, and with what has been worked out about them."""
        own = copy(self)
        own._h, own._error = self._h.take(columns, 2), self._error.take(columns)
        own._sampled = Sampling._make([each.take(columns) for each in self._sampled])
        own._correlation = self._correlation.take(columns)
        own._parts = self._parts and among(self._parts, columns)
        return own

    def is_as_good_as_known(self) -> bool:
        """One realisation can then have all the REs."""
        if 1 - self._correlation.min() ** 2 > _NEGLIGIBLE:
            return False
        power = mean_power(self._h)
        return bool(((self._error <= _NEGLIGIBLE * power) | (power < 1e-200)).all())

    def draw(
        self, res: NDArray[np.intp], alone: bool
    ) -> tuple[NDArray[np.complex64], NDArray[np.bool_]]:
        """As ``draw_realisations`` does."""
        h, error, blind = self._h, self._error, self._sampled.blind
        if self._parts is None:
            self._parts = components(h, error, self._sampled)
        drawn, undetected = draw_realisations(h, self._parts, self._correlation, res, alone)
        if blind.any():
            others = (
                None
                if blind.all()
                else drawn[:2, :, :, ~blind].reshape(-1, h.shape[1], sum(~blind))
            )
            unknown = h[..., blind], error[blind], res, self._apart_hz, others
            drawn[..., blind], undetected[blind] = draw_blind(*unknown)
        return drawn, undetected

    def distortion(
        self,
        impairments: Impairments,
        res: NDArray[np.intp],
        rated: NDArray[np.intp],
        drawn: NDArray[np.complex64],
    ) -> Distortion:
        """Values that are repeated show no bias of an estimator's, or a false one at their steps.
        So where the channel fades between them, a plausible one stands in."""
        h, error, correlation, sampled = self._h, self._error, self._correlation, self._sampled
        if (hidden := (sampled.spreads_s > 0) & ((sampled.steps > 1) | sampled.blind)).any():
            h, error, correlation = h.copy(), error * ~hidden, correlation * ~hidden
            for column in np.flatnonzero(hidden).tolist():
                h[:, :, column] = plausible(self._h, self._error, sampled, column, self._apart_hz)
        return impairments.of_realisations(h, res, rated, drawn, error, correlation)
