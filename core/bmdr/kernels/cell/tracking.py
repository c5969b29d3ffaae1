"""Enters a sounding in a UE's history, and what that predicts in the UE's seat."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.cell.records import AGES, RES, Forecast, Table
from bmdr.kernels.channel_state.delays import squared
from bmdr.kernels.simd import LANES, kernel


@kernel
def enter(
    history: NDArray[np.complex64],
    slots: NDArray[np.float64],
    slot: int,
    first: int,
    values: NDArray[np.complex64],
    scales: NDArray[np.float64],
    taken: NDArray[np.intp],
) -> None:
    """Put the ``taken`` of ``values`` [ports, values, rx] before the rest of the ``history``
    [soundings, RES, rx, ports], from the ``first`` RE on."""
    depth, _, rx, ports = history.shape
    for re in range(first, first + len(taken)):
        for older in range(depth - 1, 0, -1):
            slots[older, re] = slots[older - 1, re]
            for antenna, port in np.ndindex(rx, ports):
                history[older, re, antenna, port] = history[older - 1, re, antenna, port]
        slots[0, re] = slot
        for antenna, port in np.ndindex(rx, ports):
            history[0, re, antenna, port] = values[port, taken[re - first], antenna] * scales[port]


@kernel
def compare(
    history: NDArray[np.complex64],
    channels: NDArray[np.complex64],
    now: float,
    trend: float,
    first: int,
    prbs: NDArray[np.intp],
    products: NDArray[np.complex128],
) -> None:
    """On each of its ``prbs``, the newest sounding's product with what was predicted for it; or,
    where little was, with the one before."""
    _, _, rx, ports = history.shape
    for re in range(first, first + len(prbs)):
        total = np.complex64(0)
        for antenna, port in np.ndindex(rx, ports):
            expected = history[1, re, antenna, port]
            if now >= 0.5:
                expected = channels[1, re, antenna, port] * np.float32(trend / now)
                expected += channels[0, re, antenna, port]
            total += history[0, re, antenna, port].conjugate() * expected
        products[prbs[re - first]] = total


@kernel
def turn(
    h: NDArray[np.complex64],
    products: NDArray[np.complex128],
    spectrum: NDArray[np.complex128],
    prbs: NDArray[np.intp],
) -> None:
    """Give ``h`` the phase and the delay that align its ``products``, whose FFT is ``spectrum``."""
    peak, size = 0, len(spectrum)
    for place in range(size):
        peak = place if squared(spectrum[place]) > squared(spectrum[peak]) else peak
    early, at, late = abs(spectrum[peak - 1]), abs(spectrum[peak]), abs(spectrum[(peak + 1) % size])
    slope = 2 * math.pi / size * (peak + (early - late) / (2 * (early - 2 * at + late) - 1e-30))
    total = 0j
    for prb in prbs:
        total += products[prb] * cmath.rect(1.0, -slope * prb)
    phase = cmath.phase(total)
    for re in range(len(h)):
        factor = np.complex64(cmath.rect(1.0, slope * prbs[re] + phase))
        for antenna, port in np.ndindex(h.shape[1:]):
            h[re, antenna, port] *= factor


@kernel
def weigh(
    scores: NDArray[np.float64],
    kept: float,
    losses: NDArray[np.float32],
    logs: NDArray[np.float64],
    prior: NDArray[np.float64],
    roots: NDArray[np.float64],
) -> None:
    """Keep so much of the predictors' ``scores``, and take their ``losses`` and ``logs`` off. Then
    fill ``roots`` with those of their chances."""
    highest, total = -math.inf, 0.0
    for i in range(len(scores)):
        scores[i] = kept * scores[i] - losses[i] - logs[i]
        highest = max(highest, scores[i] + prior[i])
    for i in range(len(scores)):
        roots[i] = math.exp((scores[i] + prior[i] - highest) / 2)
        total += roots[i] ** 2
    for i in range(len(scores)):
        roots[i] /= math.sqrt(total)


@kernel
def seat_forecast(
    table: Table, seat: int, forecast: Forecast, layers: NDArray[np.complex128]
) -> float:
    """Returns the mean power of the first of the ``layers`` [columns, ports]."""
    _, _, rx, ports = forecast.channels.shape
    power = 0.0
    for re in range(RES):
        table.sounded[seat, re] = forecast.sounded[re]
        for part, port in np.ndindex(3, ports):
            scale = forecast.sizes[re] if part == 2 else np.float32(1)
            own = table.channels[seat, port, part, re // LANES]
            for antenna in range(rx):
                value = forecast.channels[part, re, antenna, port]
                own[2 * antenna, re % LANES] = value.real * scale
                own[2 * antenna + 1, re % LANES] = value.imag * scale
        for antenna in range(rx):
            sent = 0j
            for port in range(ports):
                sent += forecast.channels[2, re, antenna, port] * layers[0, port]
            power += squared(sent) * forecast.sizes[re] ** 2
    for count in range(RES + 1):
        table.coherence[seat, count] = forecast.coherence[count]
    for age in range(AGES):
        now, trend = forecast.ageing[0, age], forecast.ageing[1, age]
        table.ageing[seat, 0, age], table.ageing[seat, 1, age] = now, trend
        table.ageing[seat, 2, age] = math.sqrt(1 - min(now**2 + trend**2, 1.0) * forecast.seen)
    for column, port in np.ndindex(layers.shape):
        table.precoders[seat, column, port] = layers[column, port]
    return power / RES
