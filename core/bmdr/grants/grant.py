"""Gives a chosen group the fields that its DCIs need."""

from functools import partial
from typing import Any

from bmdr.error_rates.harq import after_combining
from bmdr.error_rates.resent import signalled
from bmdr.grants.candidates import Candidates
from bmdr.grants.demand import Demand
from bmdr.nr.dmrs_ports import Assignment
from bmdr.rates.grams import interference_shares
from bmdr.request.channel import Member
from bmdr.request.questions import GroupChoiceQuestion
from bmdr.results import GroupChoice, LinkPrediction, built


def grant_of(
    candidates: Candidates,
    demand: Demand,
    question: GroupChoiceQuestion,
    members: list[Member],
    links: LinkPrediction,
    provenance: dict[str, Any],
) -> GroupChoice:
    """``links`` describes each member's transmission alone, with no combining."""
    users, ranks = [m.user for m in members], [len(m.columns) for m in members]
    precoders = list(map(candidates.precoding.precoder, members))
    ports = question.dmrs_ports(tuple(ranks)) if users else Assignment(0, ())
    assert ports
    provenance = {"skipped": (), "warnings": (), **provenance}
    if users and (question.rv or question.earlier):
        fixed = {each.user: each.mcs for each in question.fixed or ()} | signalled(question)
        mcs = [fixed.get(user, own) for user, own in zip(users, links.mcs, strict=True)]
        rv = question.rv and [question.rv[user] for user in users]
        earlier = question.earlier and [question.earlier[user] for user in users]
        channel = question.within_headroom(candidates.sounded).among(members)
        shares = partial(interference_shares, channel, question.allocated, links.skipped)
        left = None if question.model.detector == "zf" else shares
        links = after_combining(links, candidates.error_map, mcs, rv, earlier, left)
    own = zip(users, links.throughput.tolist(), links.tb_size.tolist(), strict=True)
    weights, buffers = demand.given_weights, demand.buffers
    return built(
        GroupChoice,
        provenance,
        users=users,
        ports=[list(each.ports) for each in precoders],
        rank=ranks,
        tpmi=[each.tpmi for each in precoders],
        dmrs_ports=[list(each) for each in ports.ports],
        cdm_groups=ports.cdm_groups,
        links=built(LinkPrediction, vars(links) | provenance),
        weighted_throughput=sum(
            [weights[u] * bits * min(buffers[u] / n, 1) for u, bits, n in own], 0.0
        ),
    )
