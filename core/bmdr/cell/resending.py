"""Finds room for the blocks that are sent again, before anything else."""

from collections.abc import Mapping
from typing import NamedTuple

from bmdr.cell.granting import again
from bmdr.cell.setup import Setup
from bmdr.cell.ue import UeContext
from bmdr.errors import InvalidArgumentError, quoted
from bmdr.grant import Grant

_LEAST_SHARE = 0.5
"""Of its first PRBs. On fewer, a block would gain too little."""
_SPARE_DB = 1.0


class Part(NamedTuple):
    first_prb: int
    prbs: int
    grants: list[Grant]


def place(
    setup: Setup, ues: Mapping[int, UeContext], resend: list[Grant], runs: list[tuple[int, int]]
) -> list[Part]:
    """Takes their PRBs out of the ``runs``. A block that finds no room is left out.

    A block rejoins those that it was sent with. Otherwise it gets as many PRBs as it had, and the
    same if they are free; or joins other blocks; or gets fewer.
    """
    parts: list[Part] = []
    for grant in resend[: setup.station.max_grants]:
        if grant.rank > len(ues[grant.rnti].tpmis):  # It has been restored, and not yet sounded.
            continue
        most = max(ues[grant.rnti].headroom_prbs, grant.prbs)
        open_parts = [
            p
            for p in parts
            if _LEAST_SHARE * grant.prbs <= p.prbs <= most
            and _has_room(setup, ues, [*p.grants, grant])
        ]
        own = [p for p in open_parts if p.grants[0][1:4] == grant[1:4]]
        longest = max(runs, key=lambda run: run[1], default=(0, 0))
        if own or (open_parts and longest[1] < grant.prbs):
            min(own or open_parts, key=lambda p: abs(p.prbs - grant.prbs)).grants.append(grant)
        elif longest[1] >= _LEAST_SHARE * grant.prbs:
            prbs, first = min(grant.prbs, longest[1]), grant.first_prb
            around = [run for run in runs if run[0] <= first and first + prbs <= sum(run)]
            start, length = run = (around or [longest])[0]
            first = first if around else start
            runs.remove(run)
            runs += [
                r
                for r in ((start, first - start), (first + prbs, start + length - first - prbs))
                if r[1]
            ]
            parts.append(Part(first, prbs, [grant]))
    return parts


def check(setup: Setup, ue: UeContext, grant: Grant) -> None:
    """A grant is a plain record, which the caller may have changed."""
    limits = {
        "first_prb": (0, setup.prbs - 1),
        "prbs": (1, setup.prbs),
        "rank": (1, min(ue.ports or 1, ue.rrc.max_rank, setup.sizes[-1])),
        "table": (ue.rrc.table,) * 2,
        "tb_size": (24, 2**21),
        "cdm_groups": (1, setup.question.dmrs.cdm_groups),
        "retransmission": (0, 2**31),
    }
    for name, (low, high) in limits.items():
        if type(value := getattr(grant, name)) is not int or not low <= value <= high:
            raise InvalidArgumentError(
                f"resend: no grant of RNTI {ue.rnti} has a {name} of {quoted(value)}"
            )


def asked(setup: Setup, ues: Mapping[int, UeContext], parts: list[Part]) -> list[tuple[float, ...]]:
    """The link table's rows, each with the SINR that its block must keep, whoever joins it."""
    rows: list[tuple[float, ...]] = []
    for place, (_, prbs, grants) in enumerate(parts):
        for grant in grants:
            ue = ues[grant.rnti]
            ladder = setup.ladder(ue.rrc.table, ue.rrc.max_mcs, prbs, grant.rank, grant.cdm_groups)
            rows.append(
                (ue.seat, 0, 0, place, grant.rank, again(ladder, grant).half_db + _SPARE_DB)
            )
    return rows


def _has_room(setup: Setup, ues: Mapping[int, UeContext], grants: list[Grant]) -> bool:
    ranks, station = tuple([grant.rank for grant in grants]), setup.station
    fits = len(ranks) <= station.max_users and sum(ranks) in setup.sizes
    return (
        fits and all(ues[g.rnti].track for g in grants) and bool(setup.question.dmrs_ports(ranks))
    )
