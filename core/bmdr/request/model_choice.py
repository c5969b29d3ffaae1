"""The arguments of a request that choose its model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.request.options import DEFAULT_DECODER, DEFAULT_DETECTOR

FAMILIES = ("compact", "cnn", "table")


class DetectorCase(NamedTuple):
    """How a receiver detects a group of such a size, if all its modulations are among these."""

    detector: str
    streams: tuple[int, ...]
    modulations: tuple[int, ...]
    loss_db: float
    """Of SINR, to fixed-point arithmetic and the like."""


class Selector(NamedTuple):
    detector: str
    family: str | None
    model: str | None
    cases: tuple[DetectorCase, ...] = ()
    """The first that fits counts."""

    def given(self, bits: tuple[int, ...]) -> "Selector":
        """The one for streams of these modulations."""
        detector = self.case(bits).detector if self.cases else self.detector
        return self if detector == self.detector else Selector(detector, None, None)

    def case(self, bits: tuple[int, ...]) -> DetectorCase:
        fitting = (c for c in self.cases if len(bits) in c.streams and {*bits} <= {*c.modulations})
        return next(fitting, DetectorCase(self.detector, (), (), 0.0))


def parse_selector(given: Mapping[str, Any]) -> Selector:
    detector = DEFAULT_DETECTOR if given.get("detector") is None else given["detector"]
    detector, family, model = _name("detector", detector), given.get("family"), given.get("model")
    if not (family is None or (isinstance(family, str) and family in FAMILIES)):
        raise InvalidArgumentError(f"family: {quoted(family)} is not 'compact' or 'cnn'")
    if not (model is None or isinstance(model, str)):
        raise InvalidArgumentError(f"model: expected 'name@version', got {quoted(model)}")
    return Selector(detector, family, model, given.get("detector_cases", ()))


def parse_decoder(decoder: Any) -> str:
    return _name("decoder", decoder) or DEFAULT_DECODER


def parse_profile(profile: Any) -> str | None:
    return _name("profile", profile) or None


def _name(keyword: str, value: Any) -> str:
    """In lower case; empty for None."""
    if not (value is None or isinstance(value, str)):
        raise InvalidArgumentError(f"{keyword}: expected a name, got {quoted(value)}")
    return (value or "").lower()
