"""Gives a chosen group the fields that its DCIs need."""

from dataclasses import replace
from typing import Any

from bmdr.error_rates.harq import after_combining
from bmdr.error_rates.resent import unsignalled
from bmdr.grants.candidates import Candidates
from bmdr.request.channel import Member
from bmdr.request.questions import GroupChoiceQuestion
from bmdr.results import GroupChoice, LinkPrediction, built


def grant_of(
    candidates: Candidates,
    question: GroupChoiceQuestion,
    members: list[Member],
    links: LinkPrediction,
    provenance: dict[str, Any],
) -> GroupChoice:
    """``links`` describes each member's transmission alone, with no combining."""
    users, ranks = [m.user for m in members], [len(m.columns) for m in members]
    precoders = list(map(candidates.precoding.precoder, members))
    ports = question.dmrs_ports(tuple(ranks)) if users else None
    warnings = unsignalled(question) + tuple(
        f"no_dci: user {user} has no TPMI, as no codebook has a precoder with a layer on each of "
        f"{list(own.ports)} of {len(own.layers[0])} ports"
        for user, own in zip(users, precoders, strict=True)
        if own.tpmi is None
    )
    if users and ports is None:
        warnings += (
            f"dmrs_ports: no DCI can name ports for the ranks {ranks}; give a profile or "
            "dmrs_symbols, and the group will fit their ports",
        )
    if users and (question.rv or question.earlier):
        fixed = {each.user: each.mcs for each in question.fixed or ()}
        mcs = [fixed.get(user, own) for user, own in zip(users, links.mcs, strict=True)]
        rv = question.rv and [question.rv[user] for user in users]
        earlier = question.earlier and [question.earlier[user] for user in users]
        links = after_combining(links, candidates.error_map, mcs, rv, earlier)
    own = zip(users, links.throughput.tolist(), links.tb_size.tolist(), strict=True)
    weights, buffers = candidates.given_weights, candidates.buffers
    return built(
        GroupChoice,
        {"skipped": (), **provenance, "warnings": provenance.get("warnings", ()) + warnings},
        users=users,
        ports=[list(each.ports) for each in precoders],
        rank=ranks,
        tpmi=[each.tpmi for each in precoders],
        dmrs_ports=[list(each) for each in (ports.ports if ports else [()] * len(users))],
        cdm_groups=ports.cdm_groups if ports else 0,
        links=replace(links, warnings=links.warnings + warnings) if warnings else links,
        weighted_throughput=sum(
            [weights[u] * bits * min(buffers[u] / n, 1) for u, bits, n in own], 0.0
        ),
    )
