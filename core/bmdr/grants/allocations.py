"""Chooses a group for each allocation of one sounding."""

from bmdr.error_rates.block_sizes import block_size_tables
from bmdr.error_rates.error_map import ErrorMap
from bmdr.grants.candidates import Candidates
from bmdr.grants.group_search import GroupSearch
from bmdr.rates.planning import Planner
from bmdr.realisations.allocated_channel import (
    RES_OF_A_BAND,
    allocated_channel,
    shared_grid,
)
from bmdr.realisations.gaps import check_gaps, check_sounded, unsounded
from bmdr.realisations.re_mask import ReMask
from bmdr.request.channel import Channel
from bmdr.request.questions import GroupChoiceQuestion
from bmdr.results import GroupChoice

MOST_RES = 288
"""Of a known channel, groups are compared on no more; the winner is then rated on all."""
_PRBS_OF_A_BAND = 64
_COMPARED_RES, _COMPARED_VALUES = 4, 64
"""Of a band of a realisation, at least so many REs are compared, and so many times antennas: with
few antennas, the REs differ more."""


def compared_bands(question: GroupChoiceQuestion, error_map: ErrorMap) -> int:
    """On how many of the allocation's bands groups are compared.

    With drawn realisations each band adds to the time, and a few cost 0 to 3% of the throughput.
    But only all of them show whether a fixed user is protected.
    """
    kinds = sorted(set(zip(question.allocation_of, question.channel.streams, strict=True)))
    _, bands = block_size_tables(error_map, tuple(kinds))
    if question.fixed or not question.is_uncertain:
        return bands
    return min(bands, question.allocation.prbs // _PRBS_OF_A_BAND or 1)


def choose_groups(
    planner: Planner,
    error_map: ErrorMap,
    whole: GroupChoiceQuestion,
    questions: list[GroupChoiceQuestion],
    channel: Channel,
    mask: ReMask,
) -> list[GroupChoice]:
    """``whole`` spans the allocations of all the ``questions``, and ``channel`` has their values.

    Groups are compared on one set of realisations, and what the ratings on one allocation teach
    serves the others, so that those need few. A fixed user is protected only on the real thing.
    """
    if len(questions) > 1 and (whole.fixed or len(channel.h) == 1):
        return [choose_groups(planner, error_map, q, [q], channel, mask)[0] for q in questions]
    absent = [_unsounded(question, channel, mask) for question in questions]
    candidates = Candidates(planner, error_map, whole, questions, channel)
    impairments, sounded = candidates.impairments(whole.dmrs.cdm_groups), candidates.sounded
    bands, grid = compared_bands(whole, error_map), None
    if len(questions) > 1 and whole.is_uncertain:
        grid = shared_grid(tuple([_span(question) for question in questions]))
    res = min(max(_COMPARED_VALUES // channel.h.shape[1], _COMPARED_RES), RES_OF_A_BAND)
    res = RES_OF_A_BAND if whole.fixed else res
    precoded = candidates.precoded(whole)
    shared = allocated_channel(precoded, sounded, bands, impairments, grid, res_of_a_band=res)

    def choice(place: int, thorough: bool) -> GroupChoice:
        allocated, question = shared, questions[place]
        if len(questions) > 1:
            allocated = shared.within(*_span(question), compared_bands(question, error_map))
        search = GroupSearch(candidates, question, allocated.spaced(MOST_RES), absent[place])
        return search.run(thorough)

    order = sorted(range(len(questions)), key=lambda place: -questions[place].allocation.prbs)
    found = {place: choice(place, place == order[0]) for place in order}
    return [found[place] for place in range(len(questions))]


def _unsounded(question: GroupChoiceQuestion, channel: Channel, mask: ReMask) -> tuple[int, ...]:
    check_gaps(mask, question.allocated)
    missing = unsounded(channel, mask, question.allocated)
    check_sounded(missing, (each.user for each in question.fixed or ()))
    return tuple(missing)


def _span(question: GroupChoiceQuestion) -> tuple[int, int]:
    assert question.allocated is not None
    return question.allocated.item(0), question.allocated.item(-1) + 1
