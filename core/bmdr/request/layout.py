"""Whether the REs of a channel can be those of one grant, by their axes and their number."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.request.allocation import MAX_PRBS

FEW_RES = 0.01
"""A share of the REs, such as DC, that may be zero in a channel."""
_SUBCARRIERS, _SYMBOLS = 12, 14
_SIONNA_AXES = 7
_BANDS = {31, 32, 38, 51, 52, 65, 66, 78, 79, 106, 107, 121, 132, 133, 135, 160, 162, 189, 216}
_BANDS |= {217, 245, 264, 270, 273}
"""The PRBs of carriers (TS 38.101), but for the narrowest."""
_ALIKE = 0.5
"""Neighbouring symbols correlate by more at any Doppler shift that is taken."""


def check_sionna_axes(shape: tuple[int, ...]) -> None:
    if len(shape) >= _SIONNA_AXES and shape[-1] > 4:
        raise InvalidArgumentError(
            f"h: shape {shape} looks like Sionna's [batch, receiver, rx, user, port, symbol, "
            "subcarrier], but the axes are [..., rx, columns]; take one batch and one receiver, "
            "and make it [subcarrier, symbol, rx, user x port]"
        )


def check_one_grant(h: NDArray[Any], re_shape: tuple[int, ...], error: float = 0.0) -> None:
    """Of several axes of REs, one counts frequencies, or two as [PRBs, 12], and another symbols.

    A slot's symbols are alike, but for a sounding's ``error``. Cells, drops and antennas are not.
    """
    sizes = [size for size in re_shape if size > 1]
    if len(sizes) < 2:
        return
    h = h.reshape(*sizes, -1)
    others = [size for axis, size in enumerate(sizes) if not _are_symbols(h, axis, error)]
    if len(others) > 1 and others[1:] != [_SUBCARRIERS]:
        raise InvalidArgumentError(
            f"h: its axes {re_shape} before [rx, columns] are not one grant's frequencies and "
            "symbols; ask about each cell or drop apart (--each-drop, with --axes), or if they are "
            "all its REs, give them as one axis in order of frequency"
        )


def _are_symbols(h: NDArray[Any], axis: int, error: float) -> bool:
    if h.shape[axis] > _SYMBOLS:
        return False
    h = np.nan_to_num(np.moveaxis(h, axis, 0).astype(np.complex128), posinf=0, neginf=0)
    earlier, later = h[:-1], h[1:]
    both = (earlier != 0) & (later != 0)
    power = ((abs(earlier) ** 2 + abs(later) ** 2) / 2 - error)[both].sum()
    return bool((earlier.conj() * later).real.sum() >= _ALIKE * power)


def misplaced(res: int, allocated: NDArray[np.intp] | None, prbs: int, is_report: bool) -> str:
    """Why these REs cannot be those of a grant of so many PRBs, if they cannot."""
    count = res if allocated is None else len(allocated)
    where = "say where the grant is with allocated_prbs (--allocated-prbs)"
    if count > _SUBCARRIERS * _SYMBOLS * prbs:
        return (
            f"{count} REs are more than a grant of {prbs} PRBs has; {where}, or ask about each "
            "drop apart (--each-drop)"
        )
    if allocated is None:
        band, rest = divmod(res, _SUBCARRIERS)
        where += ", or with allocated=slice(None) that it has them all"
        # So many may also be the grant's subcarriers on four symbols or more.
        if not rest and band in _BANDS and band > prbs and (band % prbs or band < 4 * prbs):
            return f"its {res} REs are a band of {band} PRBs, and prbs is {prbs}; {where}"
        if is_report and prbs < res <= MAX_PRBS and res != _SUBCARRIERS * prbs:
            return f"the sounding has {res} values, and prbs is {prbs}; {where}"
        return ""
    step = int(np.gcd.reduce(np.diff(allocated))) or 1
    # An RE that is wider than a PRB may be only partly in the grant.
    if (band := res * prbs // (step * count + (count < prbs))) > MAX_PRBS:
        return (
            f"if {count} of {res} REs are {prbs} PRBs, h spans {band}, and no band has over "
            f"{MAX_PRBS}; allocated counts REs, so give PRBs as allocated_prbs (--allocated-prbs)"
        )
    return ""


def misordered(re_shape: tuple[int, ...], prbs: int) -> bool:
    """Whether the last of several axes counts the frequencies."""
    first, *_, last = sizes if len(sizes := [size for size in re_shape if size > 1]) > 1 else (1, 1)
    if first % _SUBCARRIERS == 0 and first >= _SUBCARRIERS * prbs:
        return False
    return last > _SYMBOLS or (last == _SUBCARRIERS and prbs == 1)


def disorder(re_shape: tuple[int, ...]) -> str:
    return (
        f"the REs of h, {re_shape}, must be in order of frequency, but their last axis looks like "
        "the subcarriers; move it first"
    )


def is_fft_size(res: int) -> bool:
    return res >= 2**7 and res // (res & -res) in (1, 3)


def guard_bins(blank: NDArray[np.bool_]) -> str:
    return (
        f"the {len(blank)} REs of h look like the bins of an FFT, with the zero bins "
        f"{runs(blank)}; keep only the band's subcarriers, from the lowest frequency on"
    )


def runs(marked: NDArray[np.bool_]) -> str:
    """Such as "0-111, 256"."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).tolist()
    shown = [f"{first}-{end - 1}" if end - first > 1 else str(first) for first, end in edges[:4]]
    return ", ".join(shown) + " and more" * (len(edges) > 4)
