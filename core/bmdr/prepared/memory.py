"""Bounds the memory that an answer will take, from what a question declares."""

from functools import lru_cache
from typing import NamedTuple

from bmdr.channel_state.states import ROWS, VALUES_AT_ONCE
from bmdr.channel_state.typical import typical_res
from bmdr.grants.group_pool import most_groups
from bmdr.grants.group_search import AT_ONCE
from bmdr.grants.link_table import MOST_RES
from bmdr.grants.precoding import usual_phone
from bmdr.grants.shortlist import most_columns
from bmdr.kernels.rates.gram import work_rows
from bmdr.kernels.simd import LANES
from bmdr.nr.dmrs_ports import MAX_RANK
from bmdr.request.allocation import MAX_PRBS


class Workload(NamedTuple):
    res: int
    rx: int
    ports: int
    """Of all the users."""
    groups: int
    is_whitened: bool
    is_uneven: bool
    """Whether the noise may differ by RE."""
    is_uncertain: bool = False
    has_estimator: bool = False
    is_moving: bool = False
    max_streams: int = 0
    """Of a group that is to be chosen; 0 if none is."""
    codebooks: frozenset[tuple[int, str]] = frozenset()
    """That its candidates may have, each with a number of ports."""


@lru_cache(256)
def working_bytes(load: Workload) -> int:
    """Beside the channel itself."""
    res, rx, columns = load.res, load.rx, _columns(load)
    typical = 3 * typical_res(rx, min(res, MAX_PRBS), load.is_uneven) * load.is_uncertain
    total = 80 * res + 2000 * load.groups
    total += 8 * LANES * work_rows(rx, columns)
    if load.is_whitened:  # Its factors, a block of REs at a time.
        total += 8 * LANES * rx * rx * (10 if load.is_uneven else 3) + 2**21 * load.is_uneven
    # Rows of one value for each antenna: of each column, and of the few that are worked on.
    each, few = res * (columns > load.ports), 0
    if load.is_uncertain:
        longest = max(res, rx, ROWS)
        each += 2 * res + ROWS + typical
        few += 10 * max(longest, min(longest * columns, VALUES_AT_ONCE // rx))
    if load.has_estimator:  # Two biases, and the copies on their way.
        each, total = each + res * (2 + 4 * load.is_uncertain) + typical, total + 500 * res + 2**20
    if load.is_moving:
        each += 2 * res + typical if load.is_uncertain else 6 * res
    if size := min(load.max_streams, rx, columns):
        compared = typical or min(res, MOST_RES)
        each += compared + min(compared, ROWS)
        few += compared * min(columns, AT_ONCE * size) + res * size * (3 + 6 * load.is_moving)
        total += most_groups(columns) * (15 * size + 48) + 768 * columns**2  # And correlations.
    return total + 8 * rx * (columns * each + few)


def _columns(load: Workload) -> int:
    """The layers that are tried."""
    each = [len(usual_phone(*own, MAX_RANK, False).layers) / own[0] for own in load.codebooks]
    most = most_columns(load.ports, load.has_estimator)
    return max(min(round(load.ports * max(each, default=1)), most), load.ports)
