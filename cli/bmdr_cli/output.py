"""Tables and JSON on standard output; warnings on standard error."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bmdr.files.channel_file import ChannelFile
from bmdr.request.modulation import NAMES
from bmdr.results import USER_FIELDS, Answer, LinkPrediction

COLUMNS = {
    "mcs": ("MCS", "d"),
    "rank": ("rank", "d"),
    "tpmi": ("TPMI", "d"),
    "modulation": ("modulation", "s"),
    "code_rate": ("code rate", ".3f"),
    "tb_size": ("TB bits", "d"),
    "bmdr": ("BMDR", ".3f"),
    "bler": ("BLER", ".3f"),
    "conditional_bler": ("BLER, given the earlier failures", ".3f"),
    "throughput": ("bits/slot", ".0f"),
    "sinr_db": ("SINR (dB)", ".1f"),
}
"""The fields that tables show, with their titles and formats. JSON has every field."""
_OF_LINKS = ("mcs", "modulation", "code_rate", "tb_size", "bmdr", "bler", "throughput", "sinr_db")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
        )


def print_columns(table: Mapping[str, Iterable[object]]) -> None:
    print_table(list(table), zip(*table.values(), strict=True))


def print_schedulers(outcomes: Mapping[str, Any]) -> None:
    """How each fared in a simulated cell."""
    header = (
        "scheduler",
        "goodput of a UE (Mbit/s, geometric mean)",
        "first transmissions that fail",
    )
    rows = ((name, f"{own.goodput_mbps:.2f}", f"{own.bler:.1%}") for name, own in outcomes.items())
    print_table(header, rows)


def cells(values: Iterable[Any], spec: str) -> list[str]:
    """Each holds one value, or a list of them."""
    rows = map(np.ravel, values)
    found = (" ".join("none" if v is None else format(v, spec) for v in row) for row in rows)
    return [cell or "none" for cell in found]


def columns(fields: Mapping[str, Any], *names: str) -> dict[str, list[str]]:
    """The cells of these fields, by their titles."""
    return {COLUMNS[name][0]: cells(fields[name], COLUMNS[name][1]) for name in names}


def to_json(value: Mapping[str, Any]) -> str:
    return json.dumps(value, allow_nan=False, default=lambda array: array.tolist())


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"bmdr: warning: {warning}", file=sys.stderr)


def first_of_each_kind(warnings: Iterable[str]) -> dict[str, str]:
    """By its kind, and with the number of the others."""
    found: dict[str, list[str]] = {}
    for warning in warnings:
        found.setdefault(warning.partition(":")[0], []).append(warning)
    return {kind: w[0] + f" and {len(w) - 1} more" * (len(w) > 1) for kind, w in found.items()}


def report(
    as_json: bool,
    file: ChannelFile,
    answer: Answer,
    fields: Mapping[str, Any],
    table: Mapping[str, Iterable[object]],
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
    print_columns(table)


def link_fields(links: LinkPrediction) -> dict[str, Any]:
    return {name: getattr(links, name) for name in USER_FIELDS}


def report_links(as_json: bool, file: ChannelFile, users: list[int], links: LinkPrediction) -> None:
    fields = link_fields(links) | {"sinr_saturated": links.sinr_saturated, "users": users}
    shown = columns(fields | {"modulation": map(NAMES.get, links.modulation)}, *_OF_LINKS)
    if (links.conditional_bler != links.bler).any():
        shown |= columns(fields, "conditional_bler")
    for user in links.sinr_saturated.nonzero()[0]:
        shown["SINR (dB)"][user] += " or more"
    report(as_json, file, links, fields, {"user": users, **shown})
