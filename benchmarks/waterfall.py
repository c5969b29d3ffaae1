"""Where a predicted or a simulated error rate falls to 10% as the power rises."""

import numpy as np
from scipy import optimize, special

TARGET, REACH_DB = 0.1, 16


def predicted_point(bler_at):
    """In dB, by bisection. ``bler_at`` takes a gain in dB."""
    low, high = -30.0, 50.0
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (middle, high) if bler_at(middle) > TARGET else (low, middle)
    return high


def simulated_point(bler_at, start, step):
    """Walk both ways from ``start`` until the waterfall is bracketed, and fit a probit curve."""
    found = {0: bler_at(start)}
    while found[min(found)] < 0.3 and len(found) < 40:
        found[min(found) - 1] = bler_at(start + (min(found) - 1) * step)
    while found[max(found)] > 0.04 and len(found) < 40:
        found[max(found) + 1] = bler_at(start + (max(found) + 1) * step)
    steps = np.array(sorted(found))
    power_db, bler = start + steps * step, np.array([found[s] for s in steps])

    def cost(x):
        z = special.ndtri(TARGET) + (x[0] - power_db) / np.exp(x[1])
        return -(bler * special.log_ndtr(z) + (1 - bler) * special.log_ndtr(-z)).sum()

    first = [power_db[np.abs(bler - TARGET).argmin()], np.log(2 * step)]
    bounds = [(power_db[0], power_db[-1] + step), (np.log(step / 4), 2)]
    return optimize.minimize(cost, first, bounds=bounds).x[0]


def first_point(bler_at, start, step, end=None):
    """More power can make a real receiver worse, so it rises from ``start``. NaN is a floor."""
    powers = np.arange(start, start + REACH_DB if end is None else end, step)
    return next((db for db in powers if bler_at(db) < TARGET), np.nan)


def measured_point(bler_at, start):
    """The same by decoding. ``bler_at`` takes a gain and a number of slots."""
    end = start + REACH_DB
    while np.isfinite(near := first_point(lambda db: bler_at(db, 8), start, 1, end)):
        found = simulated_point(lambda db: bler_at(min(db, near + 2), 24), near - 0.5, 0.5)
        if found <= near + 2:
            return found
        start = near + 1  # So few slots were lucky.
    return np.nan
