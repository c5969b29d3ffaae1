"""Cuts a channel into the blocks that kernels take, and checks its noise on the way."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmdr.channel import Channel
from bmdr.errors import InvalidArgumentError
from bmdr.kernels import covariance
from bmdr.kernels.gram import Block, work_rows
from bmdr.simd import LANES, scratch

Selection: TypeAlias = slice | NDArray[np.intp]

_MAX_RES = 512
"""REs in a block: its features and the network's layers then stay in the L2 cache."""
_MAX_ROWS = 4096
_MAX_BYTES = 2**20
_NO_FACTORS = np.empty(0)
_UNIT_NOISE = np.ones(1)


def blocks(
    channel: Channel, res: NDArray[np.intp] | None = None, groups: int = 1
) -> Iterator[tuple[Selection, Block]]:
    """The chosen REs (default: all), in blocks sized for ``groups`` evaluations of each."""
    count, rx, columns = channel.h.shape
    size = min(_MAX_RES, _MAX_ROWS // groups)
    matrices = [m for m in (channel.covariance, channel.error_covariance) if m is not None]
    per_re = any(len(m) > 1 for m in matrices) or (
        channel.noise_var is not None and len(channel.noise_var) > 1
    )
    if matrices and per_re:
        size = min(size, _MAX_BYTES // (16 * rx * rx))
    if res is not None:
        count, size = len(res), min(size, _MAX_BYTES // (8 * rx * columns))
    size = max(LANES, size - size % LANES)
    power, work = channel.stream_power(), scratch(work_rows(rx, columns), np.float64)
    noise_var, factors = _UNIT_NOISE, _NO_FACTORS
    for first in range(0, count, size):
        chosen = slice(first, first + size) if res is None else res[first : first + size]
        if per_re or not first:
            noise_var, factors = _noise(channel, chosen)
        h = _read_only(channel.h[chosen])
        snr = np.empty((columns, -(-len(h) // LANES) * LANES), np.float32)
        yield chosen, Block(h, power, noise_var, factors, work, snr)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Numba compiles apart for writable and read-only arrays, so kernels only see the latter."""
    array = array.view()
    array.setflags(write=False)
    return array


def _noise(channel: Channel, chosen: Selection) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The variances of white noise, or the factors of K_n + K_e (the paper's section II-A)."""

    def part(array: NDArray[Any]) -> NDArray[Any]:
        return array if len(array) == 1 else array[chosen]

    def refuse(name: str, wrong: NDArray[np.bool_], problem: str) -> InvalidArgumentError:
        re = np.arange(len(channel.h))[chosen][wrong.argmax()]
        where = f" at RE {channel.locate(re)}" if len(getattr(channel, name)) > 1 else ""
        return InvalidArgumentError(f"{name}{where}: {problem}")

    def factor(name: str, matrices: NDArray[Any], semi: bool = False) -> NDArray[np.float64]:
        factors, status = _factor(matrices, semi)
        if status.any():
            definite = (
                "semi-definite" if semi else "definite; add the thermal noise to its diagonal"
            )
            problems: dict[float, str] = {
                covariance.NOT_FINITE: "holds a value that is not finite",
                covariance.NOT_HERMITIAN: "is not Hermitian; it should be E[n n^H], with the "
                "conjugate transpose",
                covariance.NOT_DEFINITE: f"is not positive {definite}",
            }
            raise refuse(name, status > 0, problems[status[status > 0][0]])
        return factors

    noise_var = _UNIT_NOISE if channel.noise_var is None else part(channel.noise_var).copy()
    if channel.noise_var is not None and len(channel.noise_var) > 1:
        wrong = ~((noise_var > 0) & (noise_var < np.inf))
        if wrong.any():
            got = noise_var[wrong][0]
            raise refuse("noise_var", wrong, f"must be positive and finite, got {got:g}")
    factors = _NO_FACTORS
    if channel.covariance is not None:
        factors = factor("covariance", part(channel.covariance))
    if channel.error_covariance is None:
        return noise_var, factors
    error = part(channel.error_covariance)
    factor("error_covariance", error, semi=True)
    if channel.covariance is None:
        noise = noise_var[:, None, None] * np.eye(error.shape[1])
    else:
        noise = part(channel.covariance)
    factors, status = _factor(np.add(noise, error, dtype=np.complex128), False)
    if status.any():
        problem = "its sum with the noise is not positive definite; the noise is lost in rounding"
        raise refuse("error_covariance", status > 0, problem)
    return _UNIT_NOISE, factors


def _factor(matrices: NDArray[Any], semi: bool) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    count, rx, _ = matrices.shape
    vectors = -(-count // LANES)
    factors, status = scratch(vectors * 2 * rx * rx, np.float64), np.empty(vectors * LANES)
    rounding = 2.5e-7 if matrices.dtype == np.complex64 else 1e-14
    slack, least_pivot = (1e-5, 0.0) if semi else (0.0, rounding)
    covariance.factor_covariances(_read_only(matrices), slack, least_pivot, factors, status)
    return factors, status[:count]
