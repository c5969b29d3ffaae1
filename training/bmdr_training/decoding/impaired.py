"""A slot on every antenna and symbol, for a receiver or a transmitter that is not ideal."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.channel_state.distortion import Impairments
from bmdr.channel_state.estimation import estimation_noise, fitted_to
from bmdr.channel_state.movement import between_carriers, correlation_in_slot
from bmdr.request.estimator import Estimator
from bmdr.request.questions import LinkQuestion
from bmdr_training.decoding.pilots import Pilots, between_symbols
from bmdr_training.detectors.protocol import Detector
from bmdr_training.monte_carlo.constellation import points, towards_sent
from bmdr_training.monte_carlo.observation import complex_normal

_VALUES_AT_ONCE = 2**20
_MODES, _PLACES = 3, 16


class ImpairedUplink:
    """As :class:`~bmdr_training.decoding.simulation.Uplink`, for ``h`` [1 or the slot's symbols,
    subcarriers, rx, streams]."""

    def __init__(self, h: NDArray[np.complex128], detector: Detector, question: LinkQuestion):
        self._h, self._detector, self._selector = h.astype(np.complex64), detector, question.model
        impairments = Impairments(question)
        channel, estimator = question.channel, question.estimator
        self._slot, self._error, self._pilots = impairments.slot, impairments.noise, None
        self._unnoticed, self._spacing = False, question.spacing_khz
        if isinstance(estimator, Estimator):
            prbs, dmrs = question.allocation.prbs, question.dmrs
            own = estimation_noise(estimator, dmrs, prbs, self._slot, h.shape[3] > 1)
            self._error = channel.dmrs_error or own
            noise, self._unnoticed = (self._error / own) ** 0.5, estimator.noise == "known"
            self._pilots = Pilots(fitted_to(estimator, dmrs, prbs), dmrs, self._slot, noise)
        evm, self._doppler = (
            np.repeat(values or [0.0] * question.users, channel.streams)
            for values in (question.evm, question.doppler_hz)
        )
        leaks = [between_carriers(shift, self._spacing) for shift in self._doppler]
        self._evm = np.sqrt(evm**2 + leaks, dtype=np.float32)

    def signed_llrs(
        self,
        modulations: tuple[int, ...],
        slots: int,
        symbols: int,
        rng: np.random.Generator,
        given: NDArray[np.int32] | None = None,
    ) -> list[NDArray[np.float32]]:
        """The DM-RS symbols come first, as the overhead does."""
        shape = slots, symbols, self._h.shape[1], len(modulations)
        sent = rng.integers(2 ** np.array(modulations), size=shape) if given is None else given
        size = max(1, _VALUES_AT_ONCE // (symbols * self._h[0].size))
        parts = np.split(sent, range(size, slots, size))
        llr = np.concatenate([self._llrs(part, modulations, rng) for part in parts])
        return towards_sent(llr, sent, modulations)

    def _llrs(
        self, sent: NDArray[Any], modulations: tuple[int, ...], rng: np.random.Generator
    ) -> NDArray[np.float32]:
        (slots, symbols, count, streams), slot = sent.shape, self._slot
        order = [*slot.dmrs_symbols, *slot.data_symbols][-symbols:]
        h = self._moving(slots, rng)
        estimate = self._estimate(h, slots, rng)
        h, estimate = (each[:, order] if each.shape[1] > 1 else each for each in (h, estimate))
        x = np.stack([points(bits)[sent[..., i]] for i, bits in enumerate(modulations)], axis=-1)
        y = _through(h, x + self._evm * complex_normal(rng, x.shape))
        y += complex_normal(rng, y.shape)
        noise = np.full(slots, 1 + streams * self._error)
        if not self._unnoticed:
            noise = np.square(np.abs(y - _through(estimate, x))).mean(axis=(1, 2, 3))
        if loss := 10 ** (self._selector.case(modulations).loss_db / 10) - 1:
            y += complex_normal(rng, y.shape) * np.sqrt(loss * noise)[:, None, None, None]
            noise *= 1 + loss
        scale = (noise**-0.5).astype(np.float32)[:, None, None, None]
        y, estimate = y * scale, (estimate * scale[..., None]).reshape(-1, *h.shape[3:])
        if len(estimate) == slots * symbols * count:
            llr = self._detector(y.reshape(len(estimate), 1, -1), estimate, modulations)
            return llr.reshape(slots, symbols, count, -1)
        y = y.swapaxes(1, 2).reshape(len(estimate), symbols, -1)
        llr = self._detector(y, estimate, modulations)
        return llr.reshape(slots, count, symbols, -1).swapaxes(1, 2)

    def _estimate(
        self, h: NDArray[np.complex64], slots: int, rng: np.random.Generator
    ) -> NDArray[np.complex64]:
        on_pilots = np.broadcast_to(h, (slots, self._slot.symbols, *h.shape[2:]))
        on_pilots = on_pilots[:, self._slot.dmrs_symbols]
        if self._pilots:
            return self._pilots.estimate(on_pilots, self._evm, rng)
        # An ideal estimator knows the channel on the DM-RS symbols.
        estimate = between_symbols(on_pilots, self._slot, "linear") if h.shape[1] > 1 else h
        error = complex_normal(rng, (slots, 1, *h.shape[2:])) * np.float32(self._error**0.5)
        return np.asarray(estimate + error)

    def _moving(self, slots: int, rng: np.random.Generator) -> NDArray[np.complex64]:
        """[slots or 1, symbols or 1, ...]: Clarke's process, which is ``h`` in mid-slot.

        What is new in it is mixed from the channel elsewhere in the band, so that it has the user's
        delays and directions.
        """
        if not self._doppler.any():
            return self._h[None]
        symbols, (_, count, rx, streams) = self._slot.symbols, self._h.shape
        mirrored = np.r_[self._h[0], self._h[0, ::-1]]
        out = np.empty((slots, symbols, count, rx, streams), np.complex64)
        for stream, shift in enumerate(self._doppler):
            alike = correlation_in_slot(shift, self._spacing, symbols)
            kept = alike[symbols // 2]
            powers, modes = np.linalg.eigh(alike - np.outer(kept, kept))
            modes = (modes * np.sqrt(powers.clip(0) / _PLACES))[:, -_MODES:]
            weights = modes @ complex_normal(rng, (slots, modes.shape[1], _PLACES))
            places = rng.integers(2 * count, size=(slots, _PLACES, 1)) + np.arange(count)
            others = mirrored[places % len(mirrored), :, stream].reshape(slots, _PLACES, -1)
            new = (weights.astype(np.complex64) @ others).reshape(slots, symbols, count, rx)
            out[..., stream] = new + kept[:, None, None] * self._h[0, :, :, stream]
        return out


def _through(h: NDArray[np.complex64], x: NDArray[np.complex64]) -> NDArray[np.complex64]:
    return np.asarray(sum(h[..., i] * x[..., i, None] for i in range(x.shape[-1])))
