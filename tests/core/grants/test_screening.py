import numpy as np
import pytest
from support.channels import lmmse_sinr, rayleigh
from support.grants import layers_of

from bmdr.error_rates.error_map import built_in
from bmdr.grants.candidates import Candidates
from bmdr.grants.demand import Demand
from bmdr.grants.group_pool import Pool
from bmdr.grants.link_table import LinkTable
from bmdr.request.questions import GroupChoiceQuestion

STREAMS, POWER, FULL_POWER = [2, 1, 4, 1], [2, 1, 3, 0.5], [True, True, False, True]


@pytest.mark.parametrize("codebook", ["non-coherent", "coherent"])
def test_screening_gives_each_users_mean_lmmse_capacity(predictor, codebook):
    h = rayleigh(21, 5, 8, 6)
    given = {"h": h, "prbs": 6, "streams": STREAMS, "power": POWER, "table": 2}
    given |= {"codebook": codebook, "full_power": FULL_POWER, "detector": "lmmse"}
    question = GroupChoiceQuestion.parse(given)
    planner, error_map = predictor._engine.planner, built_in()[question.decoder]
    candidates = Candidates(planner, error_map, question, [question], question.channel)
    table, demand = LinkTable(candidates, question), Demand(candidates)
    pool = Pool(demand.screen(table, {}), demand.moves(table, ()))
    pool.grow(32)
    entries = pool.take(2000, 0, unlike=False)
    assert {len(entry.columns) for entry in entries} == {1, 2, 3, 4, 5}
    for entry in entries:
        members, layers = candidates.precoding.members(entry.columns), []
        for member in members:
            user, tpmi = member.user, candidates.precoding.precoder(member).tpmi
            rank = len(member.columns)
            layers.append(layers_of(h, STREAMS, user, rank, tpmi, POWER[user], FULL_POWER[user]))
        bits = np.log2(1 + lmmse_sinr(np.dstack(layers))).mean(axis=0)
        ends = np.cumsum([len(member.columns) for member in members])
        expected = [10 * np.log10(2 ** own.mean() - 1) for own in np.split(bits, ends[:-1])]
        found = [entry.estimates[member.columns[0]].sinr_db for member in members]
        np.testing.assert_allclose(found, expected, atol=2e-3)
