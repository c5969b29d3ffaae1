"""What a prediction returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypedDict, TypeVar

import numpy as np
from numpy.typing import NDArray

WARNING_KINDS = (
    "out_of_range",
    "empty_res",
    "skipped_res",
    "uncertain",
    "weak_sounding",
    "low_target",
    "unsounded",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Answer:
    """What every result carries."""

    model: str
    """The model and version that answered, as ``model=`` pins it; several are joined by ", "."""
    warnings: tuple[str, ...] = ()
    """What explains the answer, each as ``"kind: explanation"``.

    The kinds are ``out_of_range``, ``empty_res`` and ``skipped_res``; and in link adaptation,
    ``uncertain``, ``weak_sounding``, ``unsounded`` and ``low_target``.
    """
    skipped: tuple[int, ...] = ()
    """Row-major indices of the REs that ``skip_invalid`` or ``skip_empty`` left out."""


_A = TypeVar("_A", bound=Answer)


def built(kind: type[_A], provenance: dict[str, Any], **others: Any) -> _A:
    """From all its fields. A frozen class's own constructor takes five times as long."""
    answer = object.__new__(kind)
    answer.__dict__.update(provenance, **others)
    return answer


def joined(answers: Sequence[Answer]) -> Answer:
    """What several answers about one channel carry, together."""
    return Answer(
        model=", ".join({name: None for each in answers for name in each.model.split(", ")}),
        warnings=tuple({warning: None for each in answers for warning in each.warnings}),
        skipped=answers[0].skipped,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Prediction(Answer):
    """The BMDR of each user on a set of resource elements (REs).

    >>> result = predictor.predict(h, "64qam", per_re=True)
    >>> result.bmdr.shape, result.per_re.shape, result.warnings
    ((4,), (72, 4), ())
    """

    bmdr: NDArray[np.float64]
    """[users], the mean over the REs that were not skipped, in [0, 1]."""
    per_re: NDArray[np.float32] | None = None
    """[REs, users] when asked for. Skipped REs keep their rows, filled with 0."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkPrediction(Answer):
    """What each user sends, and how it will fare. Each field from ``mcs`` on is [users].

    >>> links = predictor.predict_bler(h, mcs=10, prbs=6)
    >>> print(links.modulation[0], links.code_rate[0] * 1024, links.tb_size[0], links.coded_bits[0])
    4 340.0 1160 3456
    >>> predictor.predict_bler([[100]], mcs=10, prbs=6).sinr_saturated
    array([ True])
    """

    mcs: list[int | None]
    """The index in ``table``. None where none meets the target: the rest then describe MCS 0.

    For a retransmission it is the one to signal: a reserved index, where another size would follow.
    """
    modulation: NDArray[np.int64]
    """Bits per symbol."""
    code_rate: NDArray[np.float64]
    """The target code rate of the MCS, as a fraction."""
    tb_size: NDArray[np.int64]
    """Transport-block size in bits; with two codewords, of both."""
    bmdr: NDArray[np.float64]
    """In [0, 1], given every user's modulation, and before ``offset_db``."""
    bler: NDArray[np.float64]
    """The probability that a transport block of the user has not decoded after this transmission.

    For a retransmission it is not conditional on the earlier ones having failed.
    """
    throughput: NDArray[np.float64]
    """Expected bits in the slot: ``tb_size * (1 - conditional_bler)``; 0 where ``mcs`` is None."""
    sinr_db: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    """The effective SINR in dB: that of the AWGN link with this error rate at this MCS.

    After combining, that link sends the block once, as it was first sent.
    """
    conditional_bler: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    """The same as ``bler``, given that the earlier transmissions failed."""
    rv: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    """The redundancy version, 0 to 3."""
    coded_bits: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    """Bits on the air."""
    mean_sinr_db: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    """The SNR in dB of the AWGN link with LLRs as good as those expected of this transmission.

    It is lowered for a wide grant's weakest code block, and for a sounding's deep fades.
    """
    spread_db: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    """How far ``mean_sinr_db`` may be off, as a standard deviation in dB."""
    llr_tail: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    """The share of LLRs that are wrong with confidence, 0 to 1."""

    @property
    def sinr_saturated(self) -> NDArray[np.bool_]:
        """Where the BMDR is over 0.99, so that ``sinr_db`` is only a lower bound.

        A modulation cannot show more than about 13 dB (QPSK), 20, 26 or 33 dB (256-QAM).
        """
        return (self.bmdr > 0.99) & (self.bler < 0.5)


USER_FIELDS = tuple(each.name for each in fields(LinkPrediction)[len(fields(Answer)) :])
"""Each is also a field of the proto's ``UserLink``, and a key of the command line's JSON."""


def no_links(provenance: dict[str, Any]) -> LinkPrediction:
    whole: dict[str, Any] = dict.fromkeys(("modulation", "tb_size"), np.empty(0, np.int64))
    real: dict[str, Any] = dict.fromkeys(("code_rate", "bmdr", "bler", "throughput"), np.empty(0))
    return LinkPrediction(mcs=[], **whole, **real, **provenance)


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupPrediction(Answer):
    """The BMDRs of candidate groups.

    >>> [each.shape for each in predictor.predict_groups(h, [[0, 1, 2], [3]], "64qam").bmdr]
    [(3,), (1,)]
    """

    bmdr: list[NDArray[np.float64]]
    """For each group, its users' BMDRs in the group's order."""
    sum_rate: NDArray[np.float64]
    """[groups], bits for each RE: BMDR x bits per symbol x streams, summed over the users."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupLinkPrediction(Answer):
    """The MCSs of candidate groups.

    >>> predictor.select_mcs_groups(h, [[0, 1], [3]], prbs=6, max_mcs=9).sum_throughput.round()
    array([2320., 1160.])
    """

    groups: list[LinkPrediction]
    """For each group, its users' links in the group's order."""
    sum_throughput: NDArray[np.float64]
    """[groups]: expected bits delivered in the slot."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupChoice(Answer):
    """Who sends, with which precoder and MCS: for each user, the fields of a grant.

    >>> choice = predictor.choose_group(h, prbs=6, streams=2, max_streams=1, fixed={1: (9, [0])})
    >>> choice.users, choice.ports, choice.links.mcs
    ([1], [[0]], [9])
    >>> choice.rank, choice.tpmi, choice.dmrs_ports, choice.cdm_groups
    ([1], [0], [[0]], 2)
    """

    users: list[int]
    """Positions among the candidates, rising. Empty if nobody can be served."""
    ports: list[list[int]]
    """For each of them, those that send, as positions among its own columns, rising. With a
    non-coherent precoder, each carries one layer."""
    rank: list[int] = field(default_factory=list)
    """Each one's number of layers."""
    tpmi: list[int] = field(default_factory=list)
    """Each one's precoder, in the table for its number of ports and its rank; 0 with one port."""
    dmrs_ports: list[list[int]] = field(default_factory=list)
    """For each of them, one for each layer."""
    cdm_groups: int = 0
    """The DM-RS CDM groups without data, which a DCI names with those ports; 0 for nobody."""
    links: LinkPrediction
    """In the same order. Every user has an MCS."""
    weighted_throughput: float
    """The sum of each user's weight times its expected bits in the slot, up to its buffer."""


class Sounding(TypedDict):
    """The keywords that describe some users' SRS. Pass them to a question as ``**sounding``.

    >>> sounding = bmdr.sounding_from_srs([None], 24, "oai", snr_db=13, antennas=4)
    >>> predictor.select_mcs(prbs=6, allocated_prbs=range(6), **sounding).modulation
    array([4])
    """

    h: NDArray[np.complex64]
    """[PRBs, rx, ports], at PUSCH's power on each port and for a noise variance of 1."""
    streams: list[int]
    """Each user's ports."""
    sounding_error: list[float]
    """Each user's, in the units of ``h`` squared."""
    unseen_fading: list[bool]
    """Whether each user's channel fades between its values."""
    stack: str
    """Whose reports they were. A question then allows for its receiver, and for their age."""


@dataclass(frozen=True, kw_only=True)
class ProfileInfo:
    """A named set of defaults for one base station.

    >>> next(p.settings["detector"] for p in predictor.list_profiles() if p.name == "ocudu")
    'zf'
    """

    name: str
    """What ``profile=`` takes."""
    bundled: bool
    """False for one of the registry's."""
    description: str
    """Its author's words."""
    settings: dict[str, Any]
    """Its keywords and its ``dmrs`` table, as its file gives them."""


@dataclass(frozen=True, kw_only=True)
class ModelInfo:
    """One version of a model that can answer requests.

    >>> next((m.family, m.streams) for m in predictor.list_models() if m.detector == "ml")
    ('compact', (1, 2))
    """

    id: str
    """``name@version``; bundled models start with ``bundled/``."""
    detector: str
    """The name that requests ask for."""
    family: str
    """``compact``, ``cnn``, or ``table`` for the lookup of a linear detector's SINR."""
    version: int
    """Rises with each training under the same name."""
    active: bool
    """False after a rollback: it then answers only the requests that pin it."""
    streams: tuple[int, ...]
    """The stream counts that it has networks for."""
    modulations: tuple[int, ...]
    """The bits per symbol that occur in its configurations."""
    snr_range_db: tuple[float, float] | None
    """The stream SNRs, summed over the antennas, that it was trained on; None for the lookup."""
    mae: float | None
    """Mean absolute error in BMDR, of one RE and stream on test channels; None for the lookup."""
    takes_dmrs_error: bool = False
    """Whether it answers for a receiver that estimates the channel."""
    backend: str = ""
    """What runs it: ``fused``, ``onnxruntime``, ``mixed`` if each runs some of its networks, or
    ``table``. Empty from a server too old to tell."""
