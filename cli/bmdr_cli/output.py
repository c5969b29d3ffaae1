"""Tables and JSON on standard output; warnings on standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from bmdr.files.channel_file import ChannelFile
from bmdr.request.modulation import NAMES
from bmdr.results import USER_FIELDS, Answer, LinkPrediction

_LINK_COLUMNS: dict[str, tuple[str, Callable[[Any], object]]] = {
    "mcs": ("MCS", lambda mcs: "none" if mcs is None else mcs),
    "modulation": ("modulation", NAMES.get),
    "code_rate": ("code rate", "{:.3f}".format),
    "tb_size": ("TB bits", str),
    "bmdr": ("BMDR", "{:.3f}".format),
    "bler": ("BLER", "{:.3f}".format),
    "throughput": ("bits/slot", "{:.0f}".format),
    "sinr_db": ("SINR (dB)", "{:.1f}".format),
}
"""The fields that the table shows, with their titles and formats. JSON has every field."""


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
        )


def print_schedulers(outcomes: Mapping[str, Any]) -> None:
    """How each fared in a simulated cell."""
    header = (
        "scheduler",
        "goodput of a UE (Mbit/s, geometric mean)",
        "first transmissions that fail",
    )
    print_table(
        header,
        ((name, f"{own.goodput_mbps:.2f}", f"{own.bler:.1%}") for name, own in outcomes.items()),
    )


def cells(rows: Iterable[Iterable[Any]], spec: str) -> list[str]:
    found = (" ".join("none" if v is None else format(v, spec) for v in row) for row in rows)
    return [cell or "none" for cell in found]


def to_json(value: Mapping[str, Any]) -> str:
    return json.dumps(value, allow_nan=False, default=lambda array: array.tolist())


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"bmdr: warning: {warning}", file=sys.stderr)


def report(
    as_json: bool,
    file: ChannelFile,
    answer: Answer,
    fields: Mapping[str, Any],
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
) -> None:
    """An answer about a channel file, always with the sizes that were assumed."""
    warn(answer.warnings)  # The file's own were printed when it was opened.
    if as_json:
        common = {
            "model": answer.model,
            "warnings": (*file.warnings, *answer.warnings),
            "skipped": len(answer.skipped),
        }
        print(to_json({**fields, **common, "input": file.description}))
        return
    print(f"input: {file.description}\nmodel: {answer.model}\n")
    print_table(header, rows)


def link_fields(links: LinkPrediction) -> dict[str, Any]:
    return {name: getattr(links, name) for name in USER_FIELDS}


def report_links(as_json: bool, file: ChannelFile, users: list[int], links: LinkPrediction) -> None:
    fields = link_fields(links)
    shown = dict(_LINK_COLUMNS)
    if (links.conditional_bler != links.bler).any():
        shown["conditional_bler"] = ("BLER, given the earlier failures", "{:.3f}".format)
    columns = {name: list(map(show, fields[name])) for name, (_, show) in shown.items()}
    fields["sinr_saturated"] = links.sinr_saturated
    for user in links.sinr_saturated.nonzero()[0]:
        columns["sinr_db"][user] = f"{columns['sinr_db'][user]} or more"
    header = ("user", *(title for title, _ in shown.values()))
    rows = zip(users, *columns.values(), strict=True)
    report(as_json, file, links, {**fields, "users": users}, header, rows)
