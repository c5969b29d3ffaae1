"""Base stations' profiles, each in ``profiles/NAME.toml`` of a registry or of the package."""

import tomllib
from collections.abc import Collection, Mapping
from copy import deepcopy
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictBool, StrictFloat, StrictInt, StrictStr

from bmdr.errors import ModelNotFoundError, quoted
from bmdr.nr.dmrs import X_OVERHEADS, Dmrs
from bmdr.registry.named_files import read_named
from bmdr.registry.schema import Record
from bmdr.request.channel import MAX_STREAMS
from bmdr.request.dmrs import dmrs_overheads, parse_dmrs_symbols
from bmdr.request.estimator import IDEAL, parse_estimator
from bmdr.request.model_choice import DetectorCase, parse_profile
from bmdr.request.modulation import NAMES, bits_per_symbol
from bmdr.request.options import DEFAULT_DETECTOR, DEFAULT_SYMBOLS
from bmdr.request.profile import updated, with_defaults
from bmdr.request.questions import GroupChoiceQuestion
from bmdr.request.scalars import whole_number
from bmdr.results import ProfileInfo
from bmdr.text import decode_text

FOLDER = "profiles"
FORMAT_VERSION = 1


class _Dmrs(Record):
    type: Annotated[StrictInt, Field(ge=1, le=2)] = 1
    min_cdm_groups: Annotated[StrictInt, Field(ge=1, le=3)] | None = None


class _DetectorCase(Record):
    detector: StrictStr | None = None
    streams: list[Annotated[StrictInt, Field(ge=1, le=MAX_STREAMS)]] | None = None
    modulations: list[StrictStr | StrictInt] | None = None
    loss_db: Annotated[StrictFloat, Field(ge=0, le=30)] = 0.0

    def settled(self, usual: str) -> DetectorCase:
        streams = tuple(self.streams or range(1, MAX_STREAMS + 1))
        modulations = tuple(map(bits_per_symbol, self.modulations or NAMES))
        return DetectorCase((self.detector or usual).lower(), streams, modulations, self.loss_db)


class _File(Record):
    """The values are checked as a caller's are."""

    format_version: Literal[1]
    description: Annotated[StrictStr, Field(max_length=200)] = ""
    detector: StrictStr | None = None
    detector_cases: list[_DetectorCase] | None = None
    decoder: StrictStr | None = None
    estimator: Any = None
    dmrs_error: StrictFloat | None = None
    symbols: StrictInt | None = None
    dmrs_symbols: list[StrictInt] | None = None
    overhead: StrictInt | None = None
    x_overhead: StrictInt | None = None
    table: StrictInt | None = None
    spacing_khz: StrictInt | None = None
    evm: StrictFloat | None = None
    retransmissions: StrictInt | None = None
    rv_sequence: list[StrictInt] | None = None
    max_mcs: StrictInt | None = None
    max_streams: StrictInt | None = None
    max_users: StrictInt | None = None
    codebook: StrictStr | None = None
    max_rank: StrictInt | None = None
    full_power: StrictBool | None = None
    dmrs: _Dmrs | None = None


class Profiles:
    """A registry's, which replace bundled ones of the same name. They never change once loaded.

    ``known`` has the names that a profile's ``detector`` and ``decoder`` may have.
    """

    def __init__(self, folder: Path | None, known: Mapping[str, Collection[str]]) -> None:
        pattern, read = f"{FOLDER}/[!.]*.toml", partial(_read_own, known=known)
        own = {} if folder is None else read_named(folder, pattern, [IDEAL], read, _File)
        self._infos = {**_bundled(), **own}
        self.settings = {name: _settings(info) for name, info in self._infos.items()}

    def listed(self) -> list[ProfileInfo]:
        return sorted(deepcopy([*self._infos.values()]), key=lambda info: info.bundled)

    def completed(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """A caller's arguments, with the defaults of its profile and its estimator looked up."""
        if name := parse_profile(given.get("profile")):
            if name not in self.settings:
                raise ModelNotFoundError(
                    f"profile: there is no {quoted(name)}; there are {', '.join(self.settings)}. "
                    f"Your own is {FOLDER}/NAME.toml in the folder that is loaded as models"
                )
            given = with_defaults(given, self.settings[name])
        if isinstance(given.get("estimator"), str):
            having = {n: s["estimator"] for n, s in self.settings.items() if "estimator" in s}
            having[IDEAL] = None
            if (name := str(parse_estimator(given["estimator"]))) not in having:
                raise ModelNotFoundError(
                    f"estimator: there is no {quoted(name)}; there are {', '.join(having)}. "
                    "Describe your own in its place, or in a profile"
                )
            given = updated(given, {"estimator": having[name]})
        return given


def _settings(info: ProfileInfo) -> dict[str, Any]:
    settings = {"symbols": DEFAULT_SYMBOLS, **info.settings}
    settings["dmrs"] = dmrs = Dmrs.configured(**settings.get("dmrs", {}))
    if dmrs.min_cdm_groups > dmrs.cdm_groups:
        raise ValueError(f"dmrs.min_cdm_groups: type {dmrs.type} has only {dmrs.cdm_groups}")
    if settings.get("overhead", 0) > 0 and "dmrs_symbols" in settings:
        settings = _with_x_overhead_apart(settings, dmrs)
    usual, cases = settings.get("detector", DEFAULT_DETECTOR), settings.get("detector_cases", ())
    settings["detector_cases"] = tuple([_DetectorCase(**each).settled(usual) for each in cases])
    if isinstance(estimator := parse_estimator(settings.get("estimator")), str):
        named = {name: own.settings["estimator"] for name, own in _bundled().items()}
        if estimator not in (named := named | {IDEAL: None}):
            raise ValueError(
                f"estimator: describe it in a table, or name one of {', '.join(named)}"
            )
        estimator = parse_estimator(named[estimator])
    return settings | ({"estimator": estimator} if "estimator" in settings else {})


def _with_x_overhead_apart(settings: dict[str, Any], dmrs: Dmrs) -> dict[str, Any]:
    """What ``overhead`` has beyond the DM-RS, so that it also holds for other lengths. It may be
    any number, and becomes the next xOverhead."""
    pilots = parse_dmrs_symbols(settings["dmrs_symbols"], settings["symbols"]) or ()
    overhead = whole_number("overhead", settings["overhead"], 0, 12 * settings["symbols"] - 1)
    fitting = [own for own in dmrs_overheads(dmrs, pilots).values() if own <= overhead]
    exact = [own for own in fitting if overhead - own in X_OVERHEADS]
    own = (exact or fitting or [0])[0]
    rest = next((each for each in X_OVERHEADS if each >= overhead - own), X_OVERHEADS[-1])
    return {"x_overhead": rest} | settings | {"overhead": own}


@cache
def _bundled() -> dict[str, ProfileInfo]:
    paths = sorted((Path(__file__).parents[1] / FOLDER).glob("*.toml"))
    return {path.stem: _read(path, True) for path in paths}


def _read_own(path: Path, known: Mapping[str, Collection[str]]) -> ProfileInfo:
    settings = _settings(info := _read(path, False))
    GroupChoiceQuestion.parse({"h": np.ones((1, 1)), "prbs": 1, **settings})
    others = [("detector", case.detector) for case in settings["detector_cases"]]
    for key, named in (*info.settings.items(), *others):
        if (names := known.get(key)) and named.lower() not in names:
            listed = ", ".join(sorted(names))
            raise ValueError(f"{key}: there is no {quoted(named)}; there are {listed}")
    return info


def _read(path: Path, bundled: bool) -> ProfileInfo:
    checked = _File.of_file(tomllib.loads(decode_text(path.read_bytes())), FORMAT_VERSION)
    settings = checked.model_dump(exclude_unset=True, exclude={"format_version", "description"})
    return ProfileInfo(
        name=path.stem, bundled=bundled, description=checked.description, settings=settings
    )
