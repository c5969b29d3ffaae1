"""The arguments of a request that choose its model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.request.options import DEFAULT_DECODER, DEFAULT_DETECTOR

FAMILIES = ("compact", "cnn", "table")


class Selector(NamedTuple):
    detector: str
    family: str | None
    model: str | None


def parse_selector(given: Mapping[str, Any]) -> Selector:
    detector = DEFAULT_DETECTOR if given.get("detector") is None else given["detector"]
    family, model = given.get("family"), given.get("model")
    if not isinstance(detector, str):
        raise InvalidArgumentError(f"detector: expected a name, got {quoted(detector)}")
    if not (family is None or (isinstance(family, str) and family in FAMILIES)):
        raise InvalidArgumentError(f"family: {quoted(family)} is not 'compact' or 'cnn'")
    if not (model is None or isinstance(model, str)):
        raise InvalidArgumentError(f"model: expected 'name@version', got {quoted(model)}")
    return Selector(detector.lower(), family, model)


def parse_decoder(decoder: Any) -> str:
    if not (decoder is None or isinstance(decoder, str)):
        raise InvalidArgumentError(f"decoder: expected a name, got {quoted(decoder)}")
    return decoder.lower() if decoder else DEFAULT_DECODER


def parse_profile(profile: Any) -> str | None:
    if not (profile is None or isinstance(profile, str)):
        raise InvalidArgumentError(f"profile: expected a name, got {quoted(profile)}")
    return profile.lower() if profile else None
