"""The recipe: a TOML file that says what to label and what to train. See docs/training.md."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    TypeAdapter,
    model_validator,
)

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.registry.schema import ANY_CASE, Name, Record, check_format_version, explain
from bmdr.request.channel import MAX_ANTENNAS, MAX_STREAMS
from bmdr.request.modulation import NAMES, bits_per_symbol
from bmdr.text import decode_text
from bmdr_training.monte_carlo.rates import Metric

FORMAT_VERSION = 3


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"give the lower end first, not {list(pair)}")
    return pair


def _one_or_each(kind: Any, keys: Iterable[object]) -> BeforeValidator:
    """Takes one value in place of a table. It is checked first, so a mistake is reported once."""
    one = TypeAdapter(kind)
    return BeforeValidator(
        lambda value: (
            value if isinstance(value, dict) else dict.fromkeys(keys, one.validate_python(value))
        )
    )


def _import_path(path: str) -> str:
    if re.fullmatch(r"[\w.]+:\w+", path):
        return path
    module, _, attribute = path.replace(".py:", ":").replace(":", ".").rpartition(".")
    if not re.fullmatch(r"[\w.]+:\w+", meant := f"{module}:{attribute}") or attribute == "py":
        meant = "my_module:detect"
    raise ValueError(
        f"write the module, a colon and the attribute, as in {quoted(meant)}, not {quoted(path)}"
    )


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Bits: TypeAlias = Annotated[int, BeforeValidator(bits_per_symbol)]
Count: TypeAlias = Annotated[StrictInt, Field(gt=0)]
Positive: TypeAlias = Annotated[StrictFloat, Field(gt=0)]
Decibels: TypeAlias = Annotated[StrictFloat, Field(ge=-100, le=100)]
DecibelRange: TypeAlias = Annotated[tuple[Decibels, Decibels], AfterValidator(_rising)]
Rate: TypeAlias = Annotated[StrictFloat, Field(gt=0, lt=1)]
Streams: TypeAlias = Annotated[Count, Field(le=MAX_STREAMS)]
Antennas: TypeAlias = Annotated[Count, Field(le=MAX_ANTENNAS)]
_STREAM_COUNTS = range(1, MAX_STREAMS + 1)
LabelCount: TypeAlias = Annotated[StrictInt, Field(ge=0)]
LabelCounts: TypeAlias = Annotated[dict[int, LabelCount], _one_or_each(LabelCount, _STREAM_COUNTS)]
_LIST = BeforeValidator(_as_list)
_NOT_EMPTY = Field(min_length=1)


class DetectorSpec(Record):
    name: Name
    import_path: Annotated[str, AfterValidator(_import_path)] | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.options and self.import_path is None:
            raise ValueError("options go with import_path; a built-in name spells its parameters")
        return self


class Configurations(Record):
    streams: Annotated[tuple[Streams, ...], _LIST, _NOT_EMPTY] = (4,)
    modulations: Annotated[tuple[Bits, ...], _LIST, _NOT_EMPTY] = tuple(NAMES)
    mixed: StrictBool = True
    only: tuple[Annotated[tuple[Bits, ...], Field(min_length=1, max_length=MAX_STREAMS)], ...] = ()
    silent: Annotated[StrictFloat, Field(ge=0, lt=1)] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.only and self.model_fields_set & {"streams", "modulations", "mixed"}:
            raise ValueError("'only' lists the configurations: drop streams, modulations and mixed")
        return self

    @property
    def stream_counts(self) -> list[int]:
        return sorted(set(map(len, self.only) if self.only else self.streams))

    @property
    def bits(self) -> list[int]:
        return sorted({b for c in self.only for b in c} if self.only else set(self.modulations))


class Power(Record):
    snr_db: (
        Annotated[dict[Bits, DecibelRange], _one_or_each(DecibelRange, NAMES.values())] | None
    ) = None
    bmdr: Annotated[tuple[Rate, Rate], AfterValidator(_rising)] | None = None
    spread_db: Annotated[StrictFloat, Field(ge=0, le=40)] | None = None
    weight: Positive = 1.0
    guard: StrictBool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.snr_db is None) == (self.bmdr is None):
            raise ValueError("give either snr_db or bmdr")
        return self


class Source(Record):
    kind: Annotated[
        Literal[
            "uma",
            "umi",
            "rma",
            "rayleigh",
            "correlated",
            "clustered",
            "degenerate",
            "close",
            "los",
            "duplicate",
            "file",
        ],
        ANY_CASE,
    ]
    weight: Positive = 1.0
    antennas: Annotated[tuple[Antennas, ...], _LIST, _NOT_EMPTY] = (16,)
    drops: Annotated[StrictInt, Field(ge=2 * MAX_STREAMS)] = 2000
    matrices: Count = 10000
    condition_db: DecibelRange | None = None
    path: str | None = None
    var: str | None = None
    axes: str | None = None
    power: Annotated[tuple[Power, ...], _LIST] = ()

    @property
    def is_tr38901(self) -> bool:
        return self.kind in ("uma", "umi", "rma")

    @model_validator(mode="after")
    def _check(self) -> Self:
        allowed = {"path", "var", "axes"} if self.kind == "file" else {"antennas"}
        if self.is_tr38901:
            allowed |= {"drops", "matrices", "condition_db"}
        if unused := self.model_fields_set - allowed - {"kind", "weight", "power"}:
            raise ValueError(f"kind '{self.kind}' does not take {', '.join(sorted(unused))}")
        if self.kind == "file" and self.path is None:
            raise ValueError("kind 'file' needs a path")
        return self


class Labels(Record):
    count: LabelCounts = Field(default_factory=lambda: dict.fromkeys(_STREAM_COUNTS, 200_000))
    dmrs_count: LabelCounts = Field(default_factory=lambda: dict.fromkeys(_STREAM_COUNTS, 0))
    samples: Count = 128
    test_count: Count = 200
    test_samples: Count = 32768
    metric: Metric = "bmdr"
    pilots: Positive | None = None


class Stage(Record):
    hidden: Annotated[tuple[Annotated[Count, Field(le=2048)], ...], _NOT_EMPTY] = (64, 48, 32)
    steps: Count = 5000
    batch: Annotated[Count, Field(le=2**16)] = 1024
    rounds: Annotated[StrictInt, Field(ge=0, le=16)] = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rounds and len(self.hidden) != 2:
            raise ValueError(
                "with rounds, hidden is the widths of a stream's state and of its messages, such "
                "as [48, 8]"
            )
        return self


class Tuned(Stage):
    learning_rate: Annotated[Positive, Field(le=1)] | None = None
    tuning_steps: Annotated[StrictInt, Field(ge=0)] = 0


class Fit(Tuned):
    teacher: Stage | None = None
    specialist: Tuned | None = None
    specialise: Annotated[tuple[Streams, ...], _LIST] = ()
    loss: Literal["squared", "absolute", "normalised"] = "squared"
    augment: StrictBool = True


class Recipe(Record):
    format_version: Literal[1, 2, 3]
    name: Name
    family: Literal["compact", "cnn"] = "compact"
    seed: Annotated[StrictInt, Field(ge=0, lt=2**32)] = 0
    detector: DetectorSpec
    configurations: Configurations = Configurations()
    channels: Annotated[tuple[Source, ...], _LIST, _NOT_EMPTY]
    power: Annotated[tuple[Power, ...], _LIST, _NOT_EMPTY] = (Power(bmdr=(0.05, 0.95)),)
    labels: Labels = Labels()
    fit: Fit = Fit()

    @property
    def served_detector(self) -> str:
        """The name that requests give. Repairing a detector's LLRs makes it another detector."""
        metric = self.labels.metric
        return self.detector.name + ("" if metric == "bmdr" else f"-{metric}")

    @property
    def is_linear(self) -> bool:
        """Whether it models only what ``dmrs_error`` costs a receiver that has a closed form."""
        known = any(self.labels.count.get(n) for n in self.configurations.stream_counts)
        return self.served_detector in ("lmmse", "zf") and not known

    def powers(self, source: Source) -> tuple[Power, ...]:
        return source.power or self.power

    @model_validator(mode="after")
    def _check(self) -> Self:
        counts = self.configurations.stream_counts
        if len(self.served_detector) > 64:
            raise ValueError("detector.name: too long to have the metric appended")
        for number, source in enumerate(self.channels):
            if source.kind != "file" and max(source.antennas) < counts[-1]:
                raise ValueError(
                    f"channels[{number}].antennas: {counts[-1]} streams need as many antennas"
                )
            if all(power.guard for power in self.powers(source)):
                raise ValueError(f"channels[{number}]: every one of its power ranges is a guard")
            for power in self.powers(source):
                for bits in self.configurations.bits:
                    if power.snr_db is not None and bits not in power.snr_db:
                        raise ValueError(f"power.snr_db: no range for {NAMES[bits]}")
        for key in ("count", "dmrs_count"):
            if not set(counts) <= set(getattr(self.labels, key)):
                raise ValueError(
                    f"labels.{key}: give one number, or one for each of {counts} streams"
                )
        dmrs = any(self.labels.dmrs_count[n] for n in counts)
        if dmrs and (self.family == "cnn" or self.labels.pilots):
            raise ValueError("labels.dmrs_count: goes with family 'compact', and without pilots")
        if self.detector.name == "lmmse" and not self.is_linear:
            raise ValueError("'lmmse' is served by a lookup and needs no model")
        if self.is_linear and (
            unused := self.fit.model_fields_set & {"rounds", "specialise", "tuning_steps"}
        ):
            raise ValueError(
                f"fit: {', '.join(sorted(unused))} does not apply to a linear receiver"
            )
        other, keys = {
            "compact": ("cnn", {"loss", "augment"}),
            "cnn": ("compact", {"hidden", "rounds", "specialise", "specialist", "teacher"}),
        }[self.family]
        if unused := self.fit.model_fields_set & keys:
            raise ValueError(f"fit: {', '.join(sorted(unused))} only applies to family '{other}'")
        specialist = self.fit.specialist
        if specialist and not (specialist.rounds and self.fit.rounds and self.fit.specialise):
            raise ValueError("fit.specialist: needs rounds, fit.rounds and fit.specialise")
        if self.fit.specialise and not (specialist or self.fit).tuning_steps:
            key = "fit.specialist" if specialist else "fit"
            raise ValueError(f"fit.specialise: needs {key}.tuning_steps, such as 1000")
        if self.family == "compact" and self.configurations.silent:
            raise ValueError(
                "configurations.silent only applies to family 'cnn'; for 'compact', list the "
                "smaller counts in configurations.streams"
            )
        return self


def load_recipe(path: Path) -> tuple[Recipe, str]:
    """The checked recipe, and its text."""
    try:
        text = decode_text(path.read_bytes())
        table = tomllib.loads(text)
        check_format_version(table.get("format_version"), FORMAT_VERSION)
        return Recipe.model_validate(table), text
    except OSError as error:
        raise InvalidArgumentError(f"recipe {str(path)!r}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        problem = (
            explain(error, Recipe) if isinstance(error, ValueError) else "it is nested too deeply"
        )
        raise InvalidArgumentError(f"recipe {str(path)!r}: {problem}") from error
