"""What a prediction returns."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Answer:
    """What every result carries."""

    model: str
    """The model and version that answered, as ``model=`` pins it; several are joined by ", "."""
    warnings: tuple[str, ...] = ()
    """Reasons to distrust the answer, each as ``"kind: explanation"``.

    The kinds are ``out_of_range``, ``scale_mismatch``, ``empty_res`` and ``skipped_res``; and
    in link adaptation, ``uncertain`` and ``no_dmrs``.
    """
    skipped: tuple[int, ...] = ()
    """Row-major indices of the REs that ``skip_invalid`` or ``skip_empty`` left out."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Prediction(Answer):
    """The BMDR of each user on a set of resource elements (REs)."""

    bmdr: NDArray[np.float64]
    """[users], the mean over the REs that were not skipped, in [0, 1]."""
    per_re: NDArray[np.float32] | None = None
    """[REs, users] when asked for. Skipped REs keep their rows, filled with 0."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkPrediction(Answer):
    """What each user sends, and how it will fare. Every field has one entry for each user."""

    mcs: list[int | None]
    """None where no MCS meets the target; the other fields then describe MCS 0."""
    modulation: NDArray[np.int64]
    """Bits per symbol."""
    code_rate: NDArray[np.float64]
    """The target code rate of the MCS."""
    tb_size: NDArray[np.int64]
    """Transport-block size in bits; with two codewords, of both."""
    bmdr: NDArray[np.float64]
    """Given every user's modulation, and before any offset."""
    bler: NDArray[np.float64]
    """The probability that a transport block of the user has not decoded after this transmission.

    For a retransmission it is not conditional on the earlier ones having failed.
    """
    throughput: NDArray[np.float64]
    """Expected bits delivered in the slot, given any earlier failures; 0 where ``mcs`` is None."""
    sinr_db: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    """The effective SINR: that of the AWGN link which would have this error rate at this MCS."""
    conditional_bler: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    """The same as ``bler``, given that the earlier transmissions failed."""
    rv: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    """The redundancy version."""
    coded_bits: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    """Bits on the air."""
    mean_sinr_db: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    """The SNR of the AWGN link whose LLRs are worth what this transmission's are expected to be."""
    spread_db: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    """How far that may be off, as a standard deviation."""
    llr_tail: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    """The share of LLRs that are wrong with confidence."""


USER_FIELDS = tuple(each.name for each in fields(LinkPrediction)[len(fields(Answer)) :])
"""Each is also a field of the proto's ``UserLink``, and a key of the command line's JSON."""


def no_links(provenance: dict[str, Any]) -> LinkPrediction:
    whole: dict[str, Any] = dict.fromkeys(("modulation", "tb_size"), np.empty(0, np.int64))
    real: dict[str, Any] = dict.fromkeys(("code_rate", "bmdr", "bler", "throughput"), np.empty(0))
    return LinkPrediction(mcs=[], **whole, **real, **provenance)


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupPrediction(Answer):
    """The BMDRs of candidate groups."""

    bmdr: list[NDArray[np.float64]]
    """For each group, its users' BMDRs in the group's order."""
    sum_rate: NDArray[np.float64]
    """[groups], bits for each RE: BMDR x bits per symbol x streams, summed over the users."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupLinkPrediction(Answer):
    """The MCSs of candidate groups."""

    groups: list[LinkPrediction]
    sum_throughput: NDArray[np.float64]
    """[groups]: expected bits delivered in the slot."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupChoice(Answer):
    """Who sends, on which ports and at which MCS."""

    users: list[int]
    """Positions among the candidates, rising. Empty if nobody can be served."""
    ports: list[list[int]]
    """For each of them, positions among its own columns, rising. Their number is its rank."""
    links: LinkPrediction
    """In the same order. Every user has an MCS."""
    weighted_throughput: float
    """The sum of the users' throughputs, each times its weight."""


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
    takes_dmrs_error: bool = False
    """Whether it answers for a receiver that estimates the channel."""
    backend: str = ""
    """What runs it: ``fused``, ``onnxruntime``, ``mixed`` if each runs some of its networks, or
    ``table``. Empty from a server too old to tell."""
