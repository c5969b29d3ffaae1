"""Which keywords a base station's profile may set, and how they give way to a caller's."""

from collections.abc import Mapping
from copy import copy
from typing import Any

from bmdr.request.dmrs import moved, parse_mapping_type
from bmdr.request.scalars import whole_number

KEYWORDS = (
    "detector",
    "decoder",
    "estimator",
    "dmrs_error",
    "symbols",
    "dmrs_symbols",
    "overhead",
    "x_overhead",
    "table",
    "spacing_khz",
    "evm",
    "retransmissions",
    "rv_sequence",
    "max_mcs",
    "max_streams",
    "max_users",
    "codebook",
    "max_rank",
    "full_power",
)
_ZERO_IS_UNSET = ("dmrs_error", "overhead")
"""The released proto cannot tell their 0 from none."""


def left_to_profile(given: Mapping[str, Any]) -> frozenset[str]:
    return frozenset([name for name in KEYWORDS if _is_unset(name, given.get(name))])


def with_defaults(given: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A caller's arguments, and a profile's ``settings`` for those that it left out."""
    unset = {*left_to_profile(given), "dmrs"}
    if "estimator" not in unset:
        unset.discard("dmrs_error")
    if "detector" in unset and given.get("model") is None:
        unset.add("detector_cases")
    mapping_type = parse_mapping_type(given.get("mapping_type"))
    if mapping_type or not {"symbols", "dmrs_symbols"} <= unset:
        unset.discard("overhead")
    merged = updated(given, {name: value for name, value in settings.items() if name in unset})
    if (pilots := settings.get("dmrs_symbols")) and "dmrs_symbols" in unset:
        symbols = whole_number("symbols", merged["symbols"], 1, 14)
        own = tuple(sorted(pilots)), settings["symbols"]
        merged["dmrs_symbols"] = moved(*own, symbols, mapping_type)
    return merged


def updated(given: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the same class, as the wire's names what is missing."""
    merged = copy(given) if isinstance(given, dict) else dict(given)
    merged.update(changes)
    return merged


def _is_unset(name: str, value: Any) -> bool:
    if name in _ZERO_IS_UNSET and getattr(value, "ndim", 0) == 0 and value == 0:
        return True
    return value is None or (name == "decoder" and isinstance(value, str) and not value)
