"""Each option of a question, declared once: its keyword, its type and its flag.

The flags of the ``bmdr`` command are made from these declarations. On the wire an option is the
proto's field of the same name, and its checked value is the record's field of that name.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, TypedDict, get_type_hints

from numpy.typing import ArrayLike

DEFAULT_DETECTOR = "kbest32"
DEFAULT_DECODER = "sum-product-20"
DEFAULT_SYMBOLS = 12
DEFAULT_TABLE = 1
DEFAULT_TARGET_BLER = 0.1
DEFAULT_RV_SEQUENCE = (0, 2, 3, 1)

_USERS, _MODEL, _GRANT = "users and noise", "choosing the model", "the PUSCH allocation"
_SOUNDING, _HARQ = "the sounding", "retransmissions"
_STATION, _PHONES = "the base station", "the candidates' phones"
_SOURCE = "a variable of FILE, or another file"


class Flag(NamedTuple):
    """How an option is given on the command line."""

    section: str
    reads: Literal[
        "switch",
        "switches",
        "name",
        "names",
        "integer",
        "number",
        "integers",
        "numbers",
        "limits",
        "results",
        "description",
    ]
    help: str
    one_of: str | None = None
    """Flags that share this exclude one another."""


class ModelOptions(TypedDict, total=False):
    family: Annotated[
        str | None, Flag(_MODEL, "name", "compact or cnn; default: by their stated errors")
    ]
    model: Annotated[str | None, Flag(_MODEL, "name", "pin a model, as NAME or NAME@VERSION")]


class ChannelOptions(ModelOptions, total=False):
    """The keywords of :meth:`bmdr.Predictor.predict` that every other question takes too."""

    streams: Annotated[ArrayLike | None, Flag(_USERS, "integers", "streams of each user")]
    power: Annotated[ArrayLike | None, Flag(_USERS, "numbers", "linear, of each user", "power")]
    target_snr_db: Annotated[
        ArrayLike | None,
        Flag(_USERS, "numbers", "scale each user to this mean SNR on an antenna", "power"),
    ]
    noise_var: Annotated[ArrayLike | None, Flag(_USERS, "number", "linear (default: 1)", "noise")]
    noise_var_db: Annotated[ArrayLike | None, Flag(_USERS, "number", "the same in dB", "noise")]
    covariance: Annotated[
        ArrayLike | None, Flag(_USERS, "name", f"interference plus noise: {_SOURCE}", "noise")
    ]
    error_covariance: Annotated[
        ArrayLike | None, Flag(_USERS, "name", f"of the estimate: {_SOURCE}")
    ]
    dmrs_error: Annotated[
        float, Flag(_USERS, "number", "the error of the receiver's estimate over the noise, 0 to 1")
    ]
    skip_invalid: Annotated[bool, Flag(_USERS, "switch", "leave out REs with a NaN")]
    skip_empty: Annotated[bool, Flag(_USERS, "switch", "leave out all-zero REs")]


class LinkOptions(ChannelOptions, total=False):
    """The keywords of every question about an allocation."""

    profile: Annotated[
        str | None, Flag(_STATION, "name", "defaults for its keywords; see 'bmdr profiles'")
    ]
    estimator: Annotated[
        str | Mapping[str, Any] | None,
        Flag(_STATION, "description", "the channel estimator of this profile, or your own as JSON"),
    ]
    dmrs_symbols: Annotated[
        ArrayLike | None, Flag(_STATION, "integers", "those that carry DM-RS, such as 2,11")
    ]
    mapping_type: Annotated[
        str | None, Flag(_GRANT, "name", "A or B: puts the DM-RS in the standard's places")
    ]
    x_overhead: Annotated[
        int | None, Flag(_GRANT, "integer", "xOverhead: 0 (default), 6, 12 or 18")
    ]
    spacing_khz: Annotated[int, Flag(_STATION, "integer", "of the subcarriers (default: 30)")]
    evm: Annotated[
        ArrayLike | None, Flag(_USERS, "numbers", "the transmitter's error, as a fraction")
    ]
    doppler_hz: Annotated[ArrayLike | None, Flag(_USERS, "numbers", "the greatest Doppler shift")]
    headroom_prbs: Annotated[
        ArrayLike | None, Flag(_USERS, "limits", "the PRBs that a user can fill at that power")
    ]
    reserved_res: Annotated[
        ArrayLike | None, Flag(_GRANT, "integers", "REs in all that a user's UCI and PT-RS take")
    ]
    decoder: Annotated[
        str,
        Flag(
            _MODEL,
            "name",
            f"the LDPC decoder: {DEFAULT_DECODER} (default), layered-min-sum-6, min-sum-8, or "
            "one from 'bmdr fit-decoder'",
        ),
    ]
    sounding_error: Annotated[
        ArrayLike | None, Flag(_SOUNDING, "numbers", "variance of the error in each entry of h")
    ]
    correlation: Annotated[
        ArrayLike | None, Flag(_SOUNDING, "numbers", "between the channel sounded and used, 0 to 1")
    ]
    unseen_fading: Annotated[
        ArrayLike | None, Flag(_SOUNDING, "switches", "the channel fades between the values of h")
    ]
    stack: Annotated[str | None, None]
    allocated: Annotated[
        ArrayLike | slice | None,
        Flag(_SOUNDING, "integers", "the REs that the grant covers, such as 12-17 (default: all)"),
    ]
    allocated_prbs: Annotated[
        ArrayLike | slice | None, Flag(_SOUNDING, "integers", "the same in PRBs, such as 30-35")
    ]
    band_prbs: Annotated[
        int | None, Flag(_SOUNDING, "integer", "the PRBs that h spans, if that is in doubt")
    ]


class BlerOptions(LinkOptions, total=False):
    """The keywords of a question about given MCSs."""

    rv: Annotated[ArrayLike | None, Flag(_HARQ, "integers", "redundancy version (default: 0)")]
    earlier: Annotated[
        Any, Flag(_HARQ, "results", "the --json output of each earlier transmission, in order")
    ]


class SelectionOptions(LinkOptions, total=False):
    """The keywords of a question that chooses MCSs."""

    max_mcs: Annotated[ArrayLike | None, Flag(_GRANT, "integers", "the highest MCS to choose")]
    retransmissions: Annotated[
        int, Flag(_HARQ, "integer", "choose for the most bits after up to so many (default: 0)")
    ]
    rv_sequence: Annotated[
        ArrayLike | None, Flag(_HARQ, "integers", "their redundancy versions (default: 0,2,3,1)")
    ]


class GroupChoiceOptions(SelectionOptions, BlerOptions, total=False):
    """The keywords of the choice of a group, whose fixed users may be retransmitting."""

    max_users: Annotated[int | None, Flag(_STATION, "integer", "the most users to choose")]
    codebook: Annotated[
        ArrayLike | None, Flag(_PHONES, "names", "non-coherent (default), partial or coherent")
    ]
    max_rank: Annotated[ArrayLike | None, Flag(_PHONES, "integers", "the most layers of a user")]
    full_power: Annotated[
        ArrayLike | None, Flag(_PHONES, "switches", "idle ports' power goes to the others")
    ]
    buffer_bits: Annotated[ArrayLike | None, Flag(_PHONES, "limits", "what a user has to send")]


class LinkArguments(TypedDict, total=False):
    """What the signature of every question about an allocation spells out."""

    prbs: Annotated[int, Flag(_GRANT, "integer", "physical resource blocks")]
    symbols: Annotated[int, Flag(_GRANT, "integer", f"OFDM symbols (default: {DEFAULT_SYMBOLS})")]
    overhead: Annotated[int, Flag(_GRANT, "integer", "REs of each PRB for DM-RS")]
    table: Annotated[
        ArrayLike,
        Flag(
            _GRANT, "integers", f"MCS table 1, 2 or 3 (default: the profile's, or {DEFAULT_TABLE})"
        ),
    ]
    offset_db: Annotated[ArrayLike | None, Flag(_GRANT, "numbers", "outer-loop offsets")]


class SelectionArguments(LinkArguments, total=False):
    """What the signature of a question that chooses MCSs spells out."""

    target_bler: Annotated[
        ArrayLike,
        Flag(_GRANT, "numbers", f"the highest error rate (default: {DEFAULT_TARGET_BLER})"),
    ]


def flags_of(*declarations: type) -> dict[str, Flag]:
    """By keyword. An option that is declared without a flag has none."""
    return {
        name: hint.__metadata__[0]
        for declared in declarations
        for name, hint in get_type_hints(declared, include_extras=True).items()
        if getattr(hint, "__metadata__", [None])[0]
    }
