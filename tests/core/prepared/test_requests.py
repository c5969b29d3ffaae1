import itertools

import numpy as np
import pytest
from support.channels import covariance, rayleigh

CANDIDATES = rayleigh(40, 6, 9, np.linspace(8, 24, 9))
GROUPS = [[0, 1, 2, 3], [8, 2], [5], [7, 6, 5, 4], [1, 3, 5, 7, 8]]


@pytest.mark.parametrize("detector", ["lmmse", "kbest32"])
def test_groups_equal_separate_calls(backend, detector):
    bits, power = np.resize([2, 4, 6], 9), np.array([1, 2, 0, 1, 1, 0.5, 1, 1, 1])
    options = {"detector": detector, "covariance": covariance((40,), 6)}
    rates = backend.predict_groups(CANDIDATES, GROUPS, bits, power=power, **options)
    links = backend.select_mcs_groups(
        CANDIDATES, GROUPS, 4, power=power, offset_db=-power, **options
    )
    for place, group in enumerate(GROUPS):
        h = CANDIDATES[:, :, group]
        alone = backend.predict(h, bits[group], power=power[group], **options).bmdr
        np.testing.assert_allclose(rates.bmdr[place], alone, atol=1e-5)
        assert rates.sum_rate[place] == pytest.approx(alone @ bits[group], abs=1e-4)
        choice = backend.select_mcs(h, 4, power=power[group], offset_db=-power[group], **options)
        assert links.groups[place].mcs == choice.mcs
        assert links.sum_throughput[place] == pytest.approx(choice.throughput.sum(), rel=1e-4)


def test_many_groups_of_users_with_several_streams(backend):
    groups = list(itertools.permutations(range(6), 3)) * 3
    streams, columns = [2, 1, 2, 1, 1, 2], [[0, 1], [2], [3, 4], [5], [6], [7, 8]]
    found = backend.predict_groups(CANDIDATES, groups, 4, streams=streams).bmdr
    for place in (0, 100, 359):
        own = [c for user in groups[place] for c in columns[user]]
        alone = backend.predict(
            CANDIDATES[:, :, own], 4, streams=[streams[u] for u in groups[place]]
        )
        np.testing.assert_allclose(found[place], alone.bmdr, atol=1e-5)
