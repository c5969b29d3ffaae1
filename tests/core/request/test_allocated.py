"""Allocations in PRBs, REs that are no grant's, and combs."""

import numpy as np
import pytest
from support.channels import multipath

from bmdr import InvalidArgumentError, fill_combs, sounding_from_srs

BAND = multipath(612, 4, 2, 300e-9, 16)
LMMSE = {"detector": "lmmse"}


def kinds(answer):
    return [warning.partition(":")[0] for warning in answer.warnings]


@pytest.mark.parametrize(
    ("h", "given", "res"),
    [
        (BAND, {"allocated_prbs": range(30, 36)}, slice(360, 432)),
        (BAND[:, None].repeat(3, 1), {"allocated_prbs": slice(30, 36)}, slice(1080, 1296)),
        (BAND[::12], {"allocated_prbs": [0, 1, 2, 48, 49, 50]}, [0, 1, 2, 48, 49, 50]),
        (BAND[:576:12], {"allocated_prbs": range(2, 8)}, slice(2, 8)),
        (BAND[::2], {"allocated_prbs": range(30, 36), "band_prbs": 51}, slice(180, 216)),
        (BAND[:576:48], {"allocated_prbs": range(3, 9), "band_prbs": 48}, slice(0, 3)),
    ],
)
def test_prbs_stand_for_their_res(backend, h, given, res):
    found, expected = (backend.select_mcs(h, 6, **LMMSE, **o) for o in (given, {"allocated": res}))
    assert (found.sinr_db.tolist(), found.warnings) == (expected.sinr_db.tolist(), ())


@pytest.mark.parametrize(
    ("res", "given", "cause"),
    [
        (612, {"allocated_prbs": range(30, 35)}, "names 5 PRBs, but prbs is 6"),
        (612, {"allocated_prbs": range(46, 52)}, "PRBs 0 to 50, and no PRB 51"),
        (144, {"allocated_prbs": range(6)}, "may be 144 PRBs or 12"),
        (306, {"allocated_prbs": range(6)}, "band_prbs: say how many"),
        (612, {"allocated_prbs": range(6), "allocated": [1]}, "give one of them"),
        (612, {"band_prbs": 51}, "goes with allocated_prbs"),
    ],
)
def test_refusals(backend, res, given, cause):
    with pytest.raises(InvalidArgumentError, match=cause):
        backend.select_mcs(BAND[:res], 6, **given)


@pytest.mark.parametrize("method", ["select_mcs", "choose_group"])
@pytest.mark.parametrize(
    ("given", "warned"),
    [
        ({"h": BAND, "prbs": 6, "allocated": slice(30, 36)}, True),
        ({"h": BAND, "prbs": 6, "allocated": slice(360, 432, 12)}, False),
        ({"h": BAND[:68], "prbs": 7, "allocated": [3]}, False),
        ({"h": BAND, "prbs": 3}, True),
        ({"h": BAND[None].repeat(2, 0), "prbs": 51}, True),
        ({"h": BAND[:, None].repeat(12, 1), "prbs": 51}, False),
        ({"h": BAND[None, :24].repeat(2, 0), "prbs": 2}, False),
        (sounding_from_srs([None], 48, "oai", snr_db=20, antennas=4) | {"prbs": 6}, True),
        (sounding_from_srs([None], 48, "oai", snr_db=20, antennas=4) | {"prbs": 48}, False),
    ],
)
def test_res_that_are_no_grants_are_warned_of(backend, method, given, warned):
    assert ("grant_mismatch" in kinds(getattr(backend, method)(**given, **LMMSE))) == warned


@pytest.mark.parametrize(("comb", "symbols"), [(2, 1), (4, 1), (8, 1), (2, 14), (4, 2)])
@pytest.mark.parametrize("more", [{}, {"sounding_error": 0.01}, {"allocated": slice(24, 48)}])
def test_combs_are_warned_of_and_filled_in(backend, comb, symbols, more):
    late = np.exp(-2j * np.pi * 30e3 * 1e-6 * np.arange(72))[:, None, None]
    h, tones = (BAND[:72] * late).repeat(symbols, 0), np.arange(72).repeat(symbols)
    combed, asked = h * (tones[:, None, None] % comb == [0, 1]), {"prbs": 6, **LMMSE, **more}
    for method in (backend.select_mcs, backend.choose_group):
        assert kinds(method(combed, **asked)).count("combs") == 1
    assert "combs" in kinds(backend.predict(combed, 2, "lmmse"))
    filled, true = (backend.predict_bler(own, 9, **asked) for own in (fill_combs(combed), h))
    np.testing.assert_allclose(filled.bmdr, true.bmdr, atol=0.003 * comb)
    assert not filled.warnings


def test_other_gaps_are_no_combs(predictor):
    h = BAND[:72].copy()
    h[:36, :, 0] = h[30:40] = h[np.random.default_rng(0).random(72) < 0.3, :, 1] = 0
    assert "combs" not in kinds(predictor.predict(h, 2, "lmmse"))
    np.testing.assert_array_equal(fill_combs(h), h)
    h = BAND[:72] * (np.arange(72) % 2)[:, None, None]
    assert kinds(predictor.predict(h, 2, "lmmse", skip_empty=True)) == ["skipped_res"]
