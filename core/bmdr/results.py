"""What a prediction returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Prediction:
    """The BMDR of each user on a set of resource elements (REs)."""

    bmdr: NDArray[np.float64]
    """[users], the mean over the REs that were not skipped, in [0, 1]."""
    model: str
    """The model and version that answered, in the form that ``model=`` pins."""
    per_re: NDArray[np.float32] | None = None
    """[REs, users] when asked for. Skipped REs keep their rows, filled with 0."""
    warnings: tuple[str, ...] = ()
    """Reasons to doubt the answer, each as ``"kind: explanation"``.

    The kinds are ``out_of_range``, ``scale_mismatch``, ``empty_res`` and ``skipped_res``.
    """
    skipped: tuple[int, ...] = ()
    """Row-major indices of the REs that ``skip_invalid`` or ``skip_empty`` left out."""


@dataclass(frozen=True, kw_only=True)
class ModelInfo:
    """One version of a model that can answer requests."""

    id: str
    """``name@version``; bundled models start with ``bundled/``."""
    detector: str
    family: str
    """``compact``, ``cnn``, or ``table`` for the LMMSE lookup."""
    version: int
    active: bool
    """False after a rollback: it then answers only the requests that pin it."""
    streams: tuple[int, ...]
    """The stream counts that it has networks for."""
    modulations: tuple[int, ...]
    """The bits per symbol that occur in its configurations."""
    snr_range_db: tuple[float, float] | None
    """The stream SNRs that it was trained on; None for the lookup."""
    mae: float | None
    """Mean absolute error for one RE and user on held-out channels; None for the lookup."""
