"""An answer for each drop of a file, with their summary, a plot and a file."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.results import Answer, LinkPrediction, joined
from bmdr_cli import destinations, output
from bmdr_cli.channel_input import ChannelInput

Values: TypeAlias = dict[str, NDArray[Any]]
"""By field, for each user. In whole numbers, -1 stands for none."""
_SHOWN = ("mcs", "rank", "bmdr", "bler", "throughput")
_SUMMARY = {"lowest": 0, "5%": 5, "median": 50, "highest": 100}
_MOST_ROWS = 50


def add_flags(parser: argparse.ArgumentParser) -> None:
    """For a command that has no other use for --out and --plot."""
    group = parser.add_argument_group("with --each-drop")
    destinations.add_flags(group, "each drop's results", "each user's throughput over the drops")


def is_wanted(arguments: argparse.Namespace) -> bool:
    """Of such a command."""
    if (arguments.out or arguments.plot) and not arguments.each_drop:
        raise InvalidArgumentError(f"--{'out' if arguments.out else 'plot'}: goes with --each-drop")
    if arguments.each_drop and getattr(arguments, "earlier", None):
        raise InvalidArgumentError("--earlier: is of one channel, so not for --each-drop")
    destinations.check(arguments)
    return bool(arguments.each_drop)


def of_links(links: LinkPrediction) -> Values:
    mcs = np.array([-1 if index is None else index for index in links.mcs], np.int64)
    others = ("tb_size", "bmdr", "bler", "throughput", "sinr_db")
    return {"mcs": mcs} | {name: getattr(links, name) for name in others}


def report(
    arguments: argparse.Namespace,
    opened: ChannelInput,
    ask: Callable[[ChannelInput], tuple[Answer, Values]],
) -> None:
    answers, each = [], []
    for drop in range(count := opened.file.drops):
        try:
            answer, own = ask(opened.of_drop(drop))
        except InvalidArgumentError as error:
            raise InvalidArgumentError(f"{error} (in drop {drop})") from error
        answers.append(answer)
        each.append(own)
    values = {name: np.array([own[name] for own in each]) for name in each[0]}
    main = "throughput" if "throughput" in values else "bmdr"
    (title, spec), users, whole = output.COLUMNS[main], opened.users, _together(answers)
    if arguments.out:
        _save(arguments.out, values, users)
    if arguments.plot:
        _plot(arguments.plot, values[main], users, title, whole.model)
    summary = {"mean": values[main].mean(axis=0)}
    summary |= {name: np.percentile(values[main], q, axis=0) for name, q in _SUMMARY.items()}
    listed = {name: _with_nones(own) for name, own in values.items()}
    fields = listed | {"users": users, "drops": count, "summary": {main: summary}}
    shown = {name: output.cells(own, spec) for name, own in summary.items()}
    table: dict[str, Any] = {"user": users, f"mean {title}": shown.pop("mean"), **shown}
    output.report(arguments.json, opened.file, whole, fields, table)
    if arguments.json:
        return
    if count > _MOST_ROWS:
        print(f"\n--out or --json gives each of the {count} drops")
        return
    print()
    names = (name for name in _SHOWN if name in values)
    output.print_columns({"drop": range(count), **output.columns(listed, *names)})


def _with_nones(values: NDArray[Any]) -> Any:
    return (np.where(values < 0, None, values) if values.dtype.kind == "i" else values).tolist()  # type: ignore[call-overload]


def _together(answers: list[Answer]) -> Answer:
    """With one warning of each kind."""
    warnings = (
        f"{text}; in drop {drop}"
        for drop, answer in enumerate(answers)
        for text in {own.partition(":")[0]: own for own in answer.warnings}.values()
    )
    return Answer(
        model=joined(answers).model,
        warnings=tuple(output.first_of_each_kind(warnings).values()),
        skipped=tuple(re for answer in answers for re in answer.skipped),
    )


def _save(path: Path, values: Values, users: list[int]) -> None:
    """Each field is [drops, users]. A .csv has a row for each drop and user."""
    table = np.rec.fromarrays(list(values.values()), names=list(values))  # type: ignore[call-overload]
    drop, place = np.indices(table.shape).reshape(2, -1)
    columns = {"drop": drop, "user": np.take(users, place)}
    columns |= {name: own.ravel() for name, own in values.items()}
    array = table if len(values) > 1 else values["bmdr"]
    destinations.save(path, array, values | {"users": users}, columns, "%.9g")


def _plot(path: Path, values: NDArray[Any], users: list[int], name: str, title: str) -> None:
    with destinations.plot(path) as axes:
        for user, own in zip(users, np.sort(values, axis=0).T, strict=True):
            shares = np.linspace(0, 1, len(own) + 1)
            axes.step(np.r_[own[0], own], shares, where="post", label=f"user {user}")
        axes.set(xlabel=name, ylabel=f"share of the {len(values)} drops below", title=title)
