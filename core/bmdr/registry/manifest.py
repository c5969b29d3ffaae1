"""The manifest's format, and reading it."""

import json
from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, StrictBool, StrictFloat, StrictInt, model_validator

from bmdr.errors import RegistryError
from bmdr.registry.schema import Name, Record, explain
from bmdr.request.modulation import NAMES

FILE_NAME = "manifest.json"
FORMAT_VERSION = 2
_MAX_BYTES = 16 * 2**20

Layout: TypeAlias = Literal["flat", "graph", "linear"]
_Decibels = Annotated[StrictFloat, Field(ge=-100, le=100)]
_Error = Annotated[StrictFloat, Field(ge=0, le=1)]


class NetworkEntry(Record):
    file: Annotated[str, Field(min_length=1, max_length=255)]
    """Relative to the registry, and inside it."""
    sha256: Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
    configurations: Annotated[
        tuple[Annotated[str, Field(pattern=r"^[2468]{1,16}$")], ...], Field(min_length=1)
    ]
    """Bits per symbol of each stream, one digit each."""
    stream: Annotated[StrictInt, Field(ge=0, lt=16)] | None = None
    """For a CNN, the position of the one stream that it answers for."""
    layout: Layout | None = None
    """From feature version 2: which inputs it takes. A linear one takes one stream at a time."""
    dmrs: StrictBool | None = None
    """From feature version 2: whether it is for a receiver that estimates the channel."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(map(len, self.configurations))) > 1:
            raise ValueError("one network takes one number of streams")
        return self


class MeasuredError(Record):
    """Absolute error of one RE and stream, on held-out channels."""

    mae: _Error
    p99: _Error
    rows: StrictInt
    samples: StrictInt


class ModelEntry(Record):
    name: Name
    version: Annotated[StrictInt, Field(ge=1, lt=2**31)]
    active: StrictBool = True
    detector: Name
    family: Literal["compact", "cnn"]
    feature_version: StrictInt
    order_invariant: StrictBool
    """Whether the detector ignores the order of its streams."""
    takes_silent: StrictBool = False
    """Whether training included inactive streams, so that it also serves fewer (Note 1)."""
    snr_range_db: dict[str, tuple[_Decibels, _Decibels]]
    """The stream SNRs of training, by modulation name."""
    guarded: StrictBool = False
    """Whether training also went far past that range, so that the networks know the limits."""
    error: MeasuredError
    error_with_dmrs: MeasuredError | None = None
    max_streams: Annotated[StrictInt, Field(ge=1, le=16)] | None = None
    """For a linear model, the most streams of its training."""
    seed: StrictInt
    recipe: str
    networks: Annotated[tuple[NetworkEntry, ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for network in self.networks:
            if (network.stream is None) != (self.family == "compact"):
                raise ValueError("networks have a stream if, and only if, the family is cnn")
        layouts = {network.layout for network in self.networks}
        if len(layouts) > 1 or (self.feature_version == 2 and None in layouts):
            raise ValueError("from feature version 2, all of a model's networks name one layout")
        if self.feature_version == 1 and any(n.layout or n.dmrs for n in self.networks):
            raise ValueError("networks of feature version 1 have no layout and no dmrs")
        if "linear" in layouts and not (self.max_streams and self.detector in ("lmmse", "zf")):
            raise ValueError("a linear model is for lmmse or zf, and states max_streams")
        for bits in self.bits:
            low, high = self.snr_range_db.get(NAMES[bits], (1, 0))
            if low > high:
                raise ValueError(f"snr_range_db needs a rising range for {NAMES[bits]}")
        return self

    @property
    def streams(self) -> tuple[int, ...]:
        if self.max_streams is not None:
            return tuple(range(1, self.max_streams + 1))
        return tuple(sorted({len(network.configurations[0]) for network in self.networks}))

    @property
    def bits(self) -> tuple[int, ...]:
        digits = {d for network in self.networks for d in "".join(network.configurations)}
        return tuple(sorted(map(int, digits)))


class Manifest(Record):
    format_version: Literal[1, 2] = 1
    models: tuple[ModelEntry, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({(m.name, m.version) for m in self.models}) < len(self.models):
            raise ValueError("two models have the same name and version")
        return self


def read_manifest(folder: Path) -> Manifest:
    where = f"registry {str(folder)!r}"
    try:
        if not (folder / FILE_NAME).is_file():
            state = f"has no {FILE_NAME}" if folder.is_dir() else "is not a folder"
            raise RegistryError(f"{where} {state}; 'bmdr train RECIPE --out DIR' makes one")
        with (folder / FILE_NAME).open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise RegistryError(f"{where}: cannot read {FILE_NAME}: {error.strerror}") from error
    try:
        if len(data) > _MAX_BYTES:
            raise ValueError(f"it is larger than {_MAX_BYTES >> 20} MiB")
        return Manifest.of_file(json.loads(data), FORMAT_VERSION)
    except RecursionError as error:
        raise RegistryError(f"{where}: cannot use {FILE_NAME}: it is nested too deeply") from error
    except ValueError as error:
        raise RegistryError(f"{where}: cannot use {FILE_NAME}: {explain(error)}") from error


def configuration_key(bits: tuple[int, ...]) -> str:
    """A configuration as the manifest spells it."""
    return "".join(map(str, bits))
