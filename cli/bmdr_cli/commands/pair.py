"""``bmdr pair``."""

import argparse
import math
import re
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.request.channel import MAX_STREAMS
from bmdr.results import Answer, GroupChoice, LinkPrediction, joined
from bmdr_cli import channel_input, drops, earlier, flags, output
from bmdr_cli.channel_input import ChannelInput

_MAX_GROUPS = 4096
_BEAM = 8
_STEERING = (
    "weights",
    "fixed",
    "allocations",
    "max_users",
    "codebook",
    "max_rank",
    "full_power",
    "buffer_bits",
)
_GRANT_FIELDS = ("ports", "rank", "tpmi", "dmrs_ports", "cdm_groups", "weighted_throughput")


class _Table(NamedTuple):
    answer: Answer
    groups: list[list[int]]
    sums: NDArray[np.float64]
    fields: dict[str, Any]
    columns: dict[str, list[str]]


def configure(parser: argparse.ArgumentParser) -> None:
    section = parser.add_argument_group("the group (default: choose the best, with --prbs)")
    which = section.add_mutually_exclusive_group()
    which.add_argument(
        "--group",
        type=flags.indices,
        action="append",
        metavar="0,1,2",
        help="compare these users, by their numbers in the file; repeat for each group",
    )
    which.add_argument(
        "--size",
        type=int,
        metavar="N",
        help=f"compare every group of N users, or search if there are over {_MAX_GROUPS}",
    )
    which.add_argument("--max-streams", type=int, metavar="N", help="the most streams to choose")
    section.add_argument(
        "--weights", type=flags.numbers, metavar="X,...", help="the weight of a bit of each user"
    )
    section.add_argument(
        "--fixed",
        type=_fixed_user,
        action="append",
        metavar="USER:MCS[:PORT,...|:RANK:TPMI]",
        help="a user that must send, such as 3:12, 3:12:0,2 or 3:12:2:14; repeat for each",
    )
    section.add_argument(
        "--allocations",
        type=_allocations,
        metavar="FIRST:PRBS,...",
        help="choose a group for each, such as 0:106,0:53,53:53, in a band of --prbs",
    )
    parser.add_argument(
        "--modulation",
        type=flags.words,
        metavar="M,...",
        help="give BMDRs for these modulations; with --prbs instead, choose MCSs",
    )
    flags.add_allocation(parser, required=False, target=True, group=True)
    channel_input.add_flags(parser)
    drops.add_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    if (arguments.modulation is None) == (arguments.prbs is None):
        raise InvalidArgumentError("give either --modulation, for BMDRs, or --prbs, for MCSs")
    listed = arguments.group is not None or arguments.size is not None
    if arguments.prbs is None and not listed:
        raise InvalidArgumentError("--modulation: needs --group or --size; --prbs chooses a group")
    if listed and (given := [n for n in _STEERING if getattr(arguments, n) is not None]):
        raise InvalidArgumentError(
            f"--{given[0].replace('_', '-')} steers the choice of a group; use --max-streams, not "
            "--group or --size"
        )
    if (arguments.rv or arguments.earlier) and not arguments.fixed:
        raise InvalidArgumentError("--rv and --earlier are for the users in --fixed")
    if (each_drop := drops.is_wanted(arguments)) and (listed or arguments.allocations):
        raise InvalidArgumentError(
            "--each-drop: chooses a group for each; leave out --group, --size and --allocations"
        )
    with (
        channel_input.open_input(arguments, candidates=True) as opened,
        flags.backend(arguments) as backend,
    ):
        if each_drop:
            return drops.report(arguments, opened, partial(_of_drop, backend, arguments))
        groups = _listed(arguments, opened.users)
        if arguments.prbs is None:
            table = _rates(backend, opened, arguments, groups)
        elif groups is None:
            table = _choice(backend, opened, arguments)
        else:
            keywords = flags.allocation(arguments) | opened.options
            found = backend.select_mcs_groups(opened.whole(), groups, **keywords)
            table = _links(found, groups, found.groups)
    named = [[opened.users[user] for user in group] for group in table.groups]
    columns = {"users": output.cells(named, "d"), **table.columns}
    if not arguments.allocations:
        order = (-table.sums).argsort(kind="stable")
        columns = {title: [cells[place] for place in order] for title, cells in columns.items()}
    fields = table.fields | {"groups": named}
    output.report(arguments.json, opened.file, table.answer, fields, columns)


def _listed(arguments: argparse.Namespace, users: list[int]) -> list[list[int]] | None:
    """The groups to compare, as positions; None if they are to be searched for."""
    if arguments.group:
        return [[_position("--group", user, users) for user in g] for g in arguments.group]
    if (size := arguments.size) is None:
        return None
    if not 0 < size <= min(len(users), MAX_STREAMS):
        raise InvalidArgumentError(
            f"--size: expected 1 to {min(len(users), MAX_STREAMS)} users, got {size}"
        )
    if (count := math.comb(len(users), size)) <= _MAX_GROUPS:
        return [list(group) for group in combinations(range(len(users)), size)]
    output.warn([f"--size: {count} groups are too many to list, so the best are searched for"])
    return None


def _rates(
    backend: flags.Backend,
    opened: ChannelInput,
    arguments: argparse.Namespace,
    groups: list[list[int]] | None,
) -> _Table:
    """Without ``groups``, the best grow by one user at a time."""
    h, candidates, best = opened.whole(), range(len(opened.users)), [list[int]()]
    for _ in range(1 if groups else arguments.size):
        grown = {tuple(sorted([*g, user])) for g in best for user in candidates if user not in g}
        tried = groups or list(map(list, sorted(grown)))
        rates = backend.predict_groups(h, tried, arguments.modulation, **opened.options)
        best = [tried[place] for place in (-rates.sum_rate).argsort()[:_BEAM]]
    fields = {"bmdr": rates.bmdr, "sum_rate": rates.sum_rate}
    columns = output.columns(fields, "bmdr") | {"bits/RE": output.cells(rates.sum_rate, ".2f")}
    return _Table(rates, tried, rates.sum_rate, fields, columns)


def _choices(
    backend: flags.Backend, opened: ChannelInput, arguments: argparse.Namespace
) -> list[GroupChoice]:
    fixed = {_position("--fixed", user, opened.users): how for user, how in arguments.fixed or ()}
    if len(fixed) < len(arguments.fixed or ()):
        raise InvalidArgumentError("--fixed: names a user twice")
    most = arguments.max_streams
    if arguments.size is not None:
        most = min(arguments.size * max(opened.options["streams"]), MAX_STREAMS)
    keywords = flags.allocation(arguments)
    if arguments.earlier:
        names = [user if place in fixed else None for place, user in enumerate(opened.users)]
        keywords["earlier"] = earlier.by_name(arguments.earlier, names, "the users in --fixed")
    keywords |= {"weights": arguments.weights, "max_streams": most, "fixed": fixed} | opened.options
    if spans := arguments.allocations:
        return backend.choose_grants(opened.whole(), allocations=spans, **keywords)
    return [backend.choose_group(opened.whole(), **keywords)]


def _of_drop(
    backend: flags.Backend, arguments: argparse.Namespace, opened: ChannelInput
) -> tuple[Answer, drops.Values]:
    """Those that are not chosen have no MCS and no TPMI, and 0 for the rest."""
    [choice], values = _choices(backend, opened, arguments), {}
    precoders = {"rank": np.array(choice.rank, np.int64), "tpmi": np.array(choice.tpmi, np.int64)}
    for name, own in (drops.of_links(choice.links) | precoders).items():
        values[name] = np.full(len(opened.users), -(name in ("mcs", "tpmi")), own.dtype)
        values[name][choice.users] = own
    return choice, values


def _choice(backend: flags.Backend, opened: ChannelInput, arguments: argparse.Namespace) -> _Table:
    choices, spans = _choices(backend, opened, arguments), arguments.allocations
    table = _links(joined(choices), [c.users for c in choices], [c.links for c in choices])
    table.fields.update({name: [getattr(c, name) for c in choices] for name in _GRANT_FIELDS})
    columns = {
        "ports": [_sets(choice.ports) for choice in choices],
        **table.columns,
        **output.columns(table.fields, "rank", "tpmi"),
        "DM-RS ports": [_sets(choice.dmrs_ports) for choice in choices],
    }
    if spans:
        table.fields["allocations"] = spans
        columns = {"PRBs": [f"{first}-{first + prbs - 1}" for first, prbs in spans], **columns}
    return table._replace(columns=columns)


def _links(answer: Answer, groups: list[list[int]], links: list[LinkPrediction]) -> _Table:
    each = list(map(output.link_fields, links))
    fields: dict[str, Any] = {name: [group[name] for group in each] for name in each[0]}
    sums = fields["sum_throughput"] = np.array([group.throughput.sum() for group in links])
    columns = output.columns(fields | {"throughput": sums}, "mcs", "bmdr", "throughput")
    return _Table(answer, groups, sums, fields, columns)


def _fixed_user(text: str) -> tuple[int, Any]:
    pattern = r"([0-9]{1,9}):([0-9]{1,9})(?::([0-9]{1,9}):([0-9]{1,9})|:(.+))?"
    if not (match := re.fullmatch(pattern, text.strip())):
        raise argparse.ArgumentTypeError(
            f"expected USER:MCS, USER:MCS:PORTS or USER:MCS:RANK:TPMI, got {quoted(text)}"
        )
    user, mcs = int(match[1]), int(match[2])
    if match[3]:
        return user, (mcs, int(match[3]), int(match[4]))
    return user, (mcs, flags.indices(match[5])) if match[5] else mcs


def _allocations(text: str) -> list[tuple[int, int]]:
    matches = [re.fullmatch(r"([0-9]{1,9}):([0-9]{1,9})", word) for word in flags.words(text)]
    if not (matches and all(matches)):
        raise argparse.ArgumentTypeError(
            f"expected FIRST:PRBS, such as 0:53,53:53, got {quoted(text)}"
        )
    return [(int(match[1]), int(match[2])) for match in matches if match]


def _sets(rows: list[list[int]]) -> str:
    return " ".join(",".join(map(str, own)) or "none" for own in rows) or "none"


def _position(flag: str, user: int, users: list[int]) -> int:
    if user not in users:
        raise InvalidArgumentError(f"{flag}: user {user} is not among the candidates")
    return users.index(user)
