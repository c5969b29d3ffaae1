"""From one sounding to a grant for each allocation: channel states, link tables, searches."""

from bmdr.channel_state.gaps import check_gaps, check_sounded, unsounded
from bmdr.channel_state.re_mask import ReMask
from bmdr.error_rates.error_map import ErrorMap
from bmdr.grants.candidates import Candidates
from bmdr.grants.demand import Demand
from bmdr.grants.group_search import GroupSearch
from bmdr.grants.link_table import LinkTable
from bmdr.rates.planning import Planner
from bmdr.request.channel import Channel
from bmdr.request.questions import GroupChoiceQuestion
from bmdr.results import GroupChoice


def choose_groups(
    planner: Planner,
    error_map: ErrorMap,
    whole: GroupChoiceQuestion,
    questions: list[GroupChoiceQuestion],
    channel: Channel,
    mask: ReMask,
) -> list[GroupChoice]:
    """``whole`` spans the allocations of all the ``questions``, and ``channel`` has their values.

    What the ratings on the widest allocation teach serves the others, so that those need few. A
    fixed user is protected only by a thorough search.
    """
    absent = [_unsounded(question, channel, mask) for question in questions]
    candidates = Candidates(planner, error_map, whole, questions, channel)
    demand, found = Demand(candidates), dict[int, GroupChoice]()
    for place in sorted(range(len(questions)), key=lambda at: -questions[at].allocation.prbs):
        table, is_thorough = LinkTable(candidates, questions[place]), bool(whole.fixed or not found)
        found[place] = GroupSearch(table, demand, absent[place]).run(is_thorough)
    return [found[place] for place in range(len(questions))]


def _unsounded(question: GroupChoiceQuestion, channel: Channel, mask: ReMask) -> tuple[int, ...]:
    check_gaps(mask, question.allocated)
    missing = unsounded(channel, mask, question.allocated)
    check_sounded(missing, (each.user for each in question.fixed or ()))
    return tuple(missing)
