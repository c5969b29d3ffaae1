"""Checks the values of a channel's noise, and factors it for the kernels that whiten."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.kernels.rates import covariance
from bmdr.kernels.simd import LANES, scratch
from bmdr.request.arrays import read_only
from bmdr.request.channel import Channel, Selection

Noise: TypeAlias = tuple[NDArray[np.float64], NDArray[np.float64]]
"""The variances of white noise, and the factors of K_n + K_e (the paper's section II-A) if any."""

_NO_FACTORS = np.empty(0)
_UNIT_NOISE = np.ones(1)


def noise_of(channel: Channel, chosen: Selection) -> Noise:
    noise_var, factors = _UNIT_NOISE, _NO_FACTORS
    if channel.noise_var is not None:
        noise_var = channel.part_of(channel.noise_var, chosen).copy()
        if (
            len(channel.noise_var) > 1
            and (wrong := ~((noise_var > 0) & (noise_var < np.inf))).any()
        ):
            problem = f"must be positive and finite, got {noise_var[wrong][0]:g}"
            raise _refusal(channel, chosen, "noise_var", wrong, problem)
    if channel.covariance is not None:
        factors = _checked_factors(channel, chosen, "covariance", semi=False)
    if channel.error_covariance is None:
        return noise_var, factors
    _checked_factors(channel, chosen, "error_covariance", semi=True)
    if channel.covariance is None:
        noise = noise_var[:, None, None] * np.eye(channel.h.shape[1])
    else:
        noise = channel.part_of(channel.covariance, chosen)
    total = np.add(noise, channel.part_of(channel.error_covariance, chosen), dtype=np.complex128)
    factors, status = _factor(total, semi=False)
    if status.any():
        problem = "its sum with the noise is not positive definite; the noise is lost in rounding"
        raise _refusal(channel, chosen, "error_covariance", status > 0, problem)
    return _UNIT_NOISE, factors


def _refusal(
    channel: Channel, chosen: Selection, name: str, wrong: NDArray[np.bool_], problem: str
) -> InvalidArgumentError:
    re = np.arange(len(channel.h))[chosen][wrong.argmax()]
    where = f" at RE {channel.locate(re)}" if len(getattr(channel, name)) > 1 else ""
    return InvalidArgumentError(f"{name}{where}: {problem}")


def _checked_factors(
    channel: Channel, chosen: Selection, name: str, semi: bool
) -> NDArray[np.float64]:
    factors, status = _factor(channel.part_of(getattr(channel, name), chosen), semi)
    if status.any():
        definite = "semi-definite" if semi else "definite; add the thermal noise to its diagonal"
        problems: dict[float, str] = {
            covariance.NOT_FINITE: "holds a value that is not finite",
            covariance.NOT_HERMITIAN: "is not Hermitian; it should be E[n n^H], with the "
            "conjugate transpose",
            covariance.NOT_DEFINITE: f"is not positive {definite}",
        }
        raise _refusal(channel, chosen, name, status > 0, problems[status[status > 0][0]])
    return factors


def _factor(matrices: NDArray[Any], semi: bool) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    count, rx, _ = matrices.shape
    vectors = -(-count // LANES)
    factors, status = scratch(vectors * 2 * rx * rx, np.float64), np.empty(vectors * LANES)
    rounding = 2.5e-7 if matrices.dtype == np.complex64 else 1e-14
    slack, least_pivot = (1e-5, 0.0) if semi else (0.0, rounding)
    covariance.factor_covariances(read_only(matrices), slack, least_pivot, factors, status)
    return factors, status[:count]
