import numpy as np
import pytest
from support.channels import lmmse_sinr, rayleigh

from bmdr.error_rates.error_map import built_in
from bmdr.grants.screening import Screen
from bmdr.realisations.allocated_channel import allocated_channel
from bmdr.request.questions import GroupChoiceQuestion

STREAMS, POWER = [2, 1, 3, 1], np.array([2, 1, 3, 0.5])
OWNERS = np.repeat(range(4), STREAMS)


@pytest.mark.parametrize("size", [1, 2, 4])
def test_screening_gives_each_users_mean_lmmse_capacity(size):
    h = rayleigh(21, 5, 7, 6)
    given = {"h": h, "prbs": 6, "streams": STREAMS, "power": POWER, "table": 2}
    question = GroupChoiceQuestion.parse(given)
    allocated = allocated_channel(question, question.channel, 1)
    screen = Screen(question, allocated, built_in()[question.decoder], np.ones(4), True, 0.0)
    # Neighbours share all but their last column, which is sometimes a port of a user in the group.
    bases = [[5, 0, 3][: size - 1], [2, 4, 3][: size - 1]]
    groups = np.array([[*base, c] for base in bases for c in range(7) if c not in base])
    for group, ranks, sinr_db in zip(*screen.measure(groups), strict=True):
        same = OWNERS[group] == OWNERS[group, None]
        bits = np.log2(1 + lmmse_sinr(h[:, :, group] * np.sqrt(POWER[OWNERS[group]] / same.sum(1))))
        np.testing.assert_array_equal(ranks, same.sum(1))
        expected = 10 * np.log10(2 ** (same @ bits.mean(axis=0) / ranks) - 1)
        np.testing.assert_allclose(sinr_db, expected, atol=1e-3)
