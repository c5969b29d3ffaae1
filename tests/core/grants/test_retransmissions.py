"""Choosing for what HARQ delivers. The oracle is predict_bler, through each retransmission."""

import itertools

import numpy as np
import pytest
from support.channels import gaussian, rayleigh

from bmdr import InvalidArgumentError
from bmdr.nr.mcs_tables import TABLES
from bmdr.results import USER_FIELDS

H = rayleigh(6, 4, 5, [16, 14, 12, 15, 13])
OLD = {"prbs": 6, "correlation": 0.8}


def long_run(predictor, h, mcs, versions, **options):
    """Each user's bits for each slot, and its first error rate."""
    sent = []
    for rv in versions:
        sent = [*sent, predictor.predict_bler(h, mcs, rv=rv, earlier=sent, **options)]
    slots = 1 + sum(links.bler for links in sent[:-1])
    return sent[0].tb_size * (1 - sent[-1].bler) / slots, sent[0].bler


@pytest.mark.parametrize(("versions", "target"), [((0, 2, 3), 0.9), ((0, 0), 0.9), ((0, 2), 0.2)])
def test_the_choice_is_the_best_in_the_long_run(predictor, versions, target):
    h, given = H[:, :, :2] * [1, 0.4], OLD | {"detector": "lmmse"}
    harq = {"retransmissions": len(versions) - 1, "rv_sequence": versions}
    choice = predictor.select_mcs(h, target_bler=target, **harq, **given)
    bits, first = np.swapaxes(
        [long_run(predictor, h, m, versions, **given) for m in range(24)], 0, 1
    )
    assert (choice.bler <= target).all()
    assert (bits[choice.mcs, [0, 1]] > 0.98 * (bits * (first <= target)).max(axis=0)).all()
    np.testing.assert_allclose(choice.throughput, choice.tb_size * (1 - choice.bler))


def test_so_is_the_joint_choice_of_modulations(predictor):
    h = H[:, :, :2] + 1.5 * H[:, :, :1]
    choice = predictor.select_mcs(h, target_bler=0.9, retransmissions=1, **OLD)
    best = 0
    for mix in itertools.product((range(6, 10), range(10, 17, 2), range(17, 25, 2)), repeat=2):
        each = [long_run(predictor, h, m, (0, 2), **OLD)[0] for m in zip(*mix, strict=True)]
        best = max(best, np.max(each, axis=0).sum())
    assert long_run(predictor, h, choice.mcs, (0, 2), **OLD)[0].sum() > 0.98 * best


@pytest.mark.parametrize("detector", ["lmmse", "kbest32"])
def test_so_is_the_group(predictor, detector):
    h = H + 2 * gaussian((4, 5), 3)
    given = {"prbs": 6, "detector": detector, "sounding_error": 1.0}
    harq = given | {"retransmissions": 1, "target_bler": 0.95}
    groups = [g for size in (2, 3, 4) for g in itertools.combinations(range(5), size)]
    listed = predictor.select_mcs_groups(h, groups, **harq).groups
    bits = {
        group: long_run(predictor, h[:, :, group], links.mcs, (0, 2), **given)[0].sum()
        for group, links in zip(groups, listed, strict=True)
    }
    chosen = predictor.choose_group(h, max_streams=4, **harq)
    assert bits[tuple(chosen.users)] > 0.97 * max(bits.values())


def test_it_is_bolder_only_when_asked(backend):
    given = {"prbs": 6, "correlation": 0.5, "detector": "lmmse", "target_bler": 0.9}
    plain, none, some = (
        backend.select_mcs(H[:, :, :4], **given, **harq)
        for harq in ({}, {"retransmissions": 0, "rv_sequence": [0] * 16}, {"retransmissions": 3})
    )
    assert plain.mcs == none.mcs
    assert sum(some.mcs) > sum(plain.mcs)


def alone_failed(predictor, mcs, **options):
    first = predictor.predict_bler(H[:, :, :1], mcs, 6, power=0.5, detector="lmmse", **options)
    return first, [[(first, 0), None, None, None, None]]


@pytest.mark.parametrize("sounding", [{}, {"sounding_error": 0.5}], ids=["known", "sounded"])
def test_a_fixed_user_keeps_its_block_and_is_protected_after_combining(backend, sounding):
    first, earlier = alone_failed(backend, 22, **sounding)
    assert first.bler[0] > 0.1
    given, sizes = {"detector": "lmmse", "rv": 2, **sounding}, set()
    for power in (0.03, 0.06, 0.12, 0.25, 1, 4):
        powers = np.array([power, 4, 4, 4, 4])
        group = backend.choose_group(H, 4, fixed={0: 30}, earlier=earlier, power=powers, **given)
        links, others = group.links, len(group.users) - 1
        assert (links.mcs[0], links.tb_size[0]) == (30, first.tb_size[0])
        same = given | {"earlier": [earlier[0][:1]], "power": power}
        if backend.predict_bler(H[:, :, :1], 30, 4, **same).conditional_bler[0] < 0.08:
            assert links.conditional_bler[0] < 0.13
            sizes.add(others)
        same = given | {"rv": links.rv, "earlier": [earlier[0][: 1 + others]]}
        check = backend.predict_bler(
            H[:, :, group.users], links.mcs, 4, power=powers[group.users], **same
        )
        for name in USER_FIELDS:
            np.testing.assert_allclose(getattr(links, name), getattr(check, name), 0.05, 0.03)
    assert min(sizes) < max(sizes)


def test_earlier_results_make_room_for_others(predictor):
    given = {"prbs": 6, "detector": "lmmse", "fixed": {0: 22}, "power": [1.2, 4, 4, 4, 4]}
    anew = predictor.choose_group(H, **given)
    again = predictor.choose_group(H, rv=2, earlier=alone_failed(predictor, 22)[1], **given)
    assert max(anew.links.bler[0], again.links.conditional_bler[0]) < 0.1
    assert len(again.users) > len(anew.users)
    assert predictor.choose_group(H, rv=2, **given).links.bler[0] == pytest.approx(1)


def test_refusals(backend):
    earlier = alone_failed(backend, len(TABLES[1]) - 1)[1]
    for options, cause in [
        ({"retransmissions": 16}, "retransmissions: expected a whole number from 0 to 15"),
        ({"rv_sequence": [2, 0]}, "rv_sequence: starts with 2"),
        ({"rv_sequence": [0, 4]}, "rv_sequence: expected a whole number"),
        ({"rv_sequence": [0] * 17}, "rv_sequence: expected 1 to 16"),
        ({"rv": 2}, "rv: applies only to the users in fixed"),
        ({"earlier": earlier, "fixed": {1: 3}}, "user 0 is not in fixed"),
        ({"earlier": earlier, "fixed": {0: 3, 1: 30}}, "user 1's MCS, 30, is reserved"),
    ]:
        with pytest.raises(InvalidArgumentError, match=cause):
            backend.choose_group(H, 6, **options)
