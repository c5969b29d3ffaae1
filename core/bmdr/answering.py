"""Takes each kind of question through the engine, and says beforehand what that will cost."""

from collections.abc import Callable, Iterable
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from bmdr.error_rates.abstraction import Rater
from bmdr.error_rates.error_map import map_of
from bmdr.error_rates.harq import after_combining
from bmdr.grants.group_search import AT_ONCE, choose_group
from bmdr.grants.mcs_search import select
from bmdr.nr.mcs_tables import bits_of
from bmdr.rates.cost import evaluation_cost, futures_cost
from bmdr.rates.evaluation import Evaluation
from bmdr.rates.planning import Group, Planner
from bmdr.realisations.allocated_channel import evaluation_of, rated_res
from bmdr.request.channel import MAX_STREAMS
from bmdr.request.questions import (
    BlerQuestion,
    GroupChoiceQuestion,
    GroupsMcsQuestion,
    GroupsQuestion,
    LinkQuestion,
    McsQuestion,
    PredictQuestion,
    Question,
)
from bmdr.results import (
    Answer,
    GroupChoice,
    GroupLinkPrediction,
    GroupPrediction,
    LinkPrediction,
    Prediction,
)

_COMBINING = 150.0
"""Microseconds for one user's HARQ."""


def answer(planner: Planner, question: Question) -> Answer:
    return _KINDS[type(question)].answer(planner, question)


def cost(planner: Planner, question: Question) -> float:
    """Roughly the microseconds that :func:`answer` will take."""
    groups = _KINDS[type(question)].work(question)
    res, extra = len(question.channel.h), 0.0
    if isinstance(question, LinkQuestion):
        res = rated_res(question)
        extra = futures_cost(question.channel, res) if question.is_uncertain else 0.0
    if isinstance(question, BlerQuestion) and (question.rv or question.earlier):
        extra += _COMBINING * question.users
    return extra + evaluation_cost(planner, question.model, question.channel, groups, res)


def _evaluation(planner: Planner, question: Question) -> Evaluation:
    if isinstance(question, LinkQuestion):
        return evaluation_of(planner, question)
    return Evaluation(planner, question.model, question.channel)


def _rater(planner: Planner, question: LinkQuestion) -> Rater:
    return Rater(question, map_of(question.decoder, planner.catalog.decoders))


def _everyone(question: Question) -> tuple[int, ...]:
    return tuple(range(question.users))


def _one_group(question: PredictQuestion) -> tuple[Group, ...]:
    return ((_everyone(question), question.modulation),)


def _predict(planner: Planner, question: PredictQuestion) -> Prediction:
    evaluation = _evaluation(planner, question)
    means, rows = evaluation.bmdrs(_one_group(question), question.per_re)
    return Prediction(bmdr=means[0], per_re=rows, **evaluation.provenance())


def _listed_groups(question: GroupsQuestion) -> tuple[Group, ...]:
    bits = question.modulation
    return tuple([(who, tuple([bits[user] for user in who])) for who in question.groups])


def _predict_groups(planner: Planner, question: GroupsQuestion) -> GroupPrediction:
    evaluation = _evaluation(planner, question)
    members, bits, streams = question.groups, question.modulation, question.channel.streams
    means, _ = evaluation.bmdrs(_listed_groups(question))
    weights = np.zeros(means.shape)
    present = np.arange(means.shape[1]) < np.array([len(who) for who in members])[:, None]
    weights[present] = [bits[user] * streams[user] for who in members for user in who]
    return GroupPrediction(
        bmdr=[row[: len(who)] for row, who in zip(means, members, strict=True)],
        sum_rate=(means * weights).sum(axis=1),
        **evaluation.provenance(),
    )


def _given_group(question: BlerQuestion) -> tuple[Group, ...]:
    return ((_everyone(question), tuple(map(bits_of, question.table_of, question.mcs))),)


def _predict_bler(planner: Planner, question: BlerQuestion) -> LinkPrediction:
    evaluation = _evaluation(planner, question)
    rater = _rater(planner, question)
    rated = rater.best(evaluation, list(_given_group(question))).one(0)
    result = rater.result(rated, rater.with_warnings(evaluation.provenance(), [rated]))
    if question.rv or question.earlier:
        return after_combining(result, question, rater.error_map.waterfalls)
    return result


def _searched(groups: list[tuple[int, ...]]) -> list[Group]:
    """A search takes about as long as rating each group twice under each modulation."""
    return [(who, (bits,) * len(who)) for who in groups for bits in (2, 4, 6, 8) * 2]


def _select(
    planner: Planner, question: McsQuestion, groups: list[tuple[int, ...]]
) -> list[LinkPrediction]:
    rater = _rater(planner, question)
    evaluation = _evaluation(planner, question)
    chosen = select(evaluation, rater, groups)
    evaluation.keep_only([rated.group for rated in chosen])
    provenance = rater.with_warnings(evaluation.provenance(), chosen)
    return [rater.result(rated, provenance) for rated in chosen]


def _select_mcs(planner: Planner, question: McsQuestion) -> LinkPrediction:
    return _select(planner, question, [_everyone(question)])[0]


def _select_mcs_groups(planner: Planner, question: GroupsMcsQuestion) -> GroupLinkPrediction:
    choices = _select(planner, question, question.groups)
    return GroupLinkPrediction(
        groups=choices,
        sum_throughput=np.array([choice.throughput.sum() for choice in choices]),
        model=choices[0].model,
        warnings=choices[0].warnings,
        skipped=choices[0].skipped,
    )


def _choose_group(planner: Planner, question: GroupChoiceQuestion) -> GroupChoice:
    return choose_group(planner, question, map_of(question.decoder, planner.catalog.decoders))


def _shortlist(question: GroupChoiceQuestion) -> list[Group]:
    """The first users, in groups of the usual sizes: those that no model covers cost nothing."""
    limit = min(question.max_streams or MAX_STREAMS, question.channel.h.shape[1])
    ends = list(accumulate(question.channel.streams))
    counts = {max(1, sum(end <= min(limit, size) for end in ends)) for size in (4, 8, limit)}
    return _searched([tuple(range(count)) for count in counts] * 2 * AT_ONCE)


class _Kind(NamedTuple):
    answer: Callable[[Planner, Any], Answer]
    work: Callable[[Any], Iterable[Group]]
    """Groups whose evaluation takes about as long as the answer."""


_KINDS: dict[type[Question], _Kind] = {
    PredictQuestion: _Kind(_predict, _one_group),
    GroupsQuestion: _Kind(_predict_groups, _listed_groups),
    BlerQuestion: _Kind(_predict_bler, _given_group),
    McsQuestion: _Kind(_select_mcs, lambda question: _searched([_everyone(question)])),
    GroupsMcsQuestion: _Kind(_select_mcs_groups, lambda question: _searched(question.groups)),
    GroupChoiceQuestion: _Kind(_choose_group, _shortlist),
}
