"""Allocations in PRBs, REs that are no grant's, and combs."""

from contextlib import nullcontext

import numpy as np
import pytest
from support.channel_files import fapi_report
from support.channels import multipath

from bmdr import InvalidArgumentError, fill_combs, sounding_from_srs

BAND = multipath(612, 4, 2, 300e-9, 16)
LMMSE = {"detector": "lmmse"}
CELLS = np.array([multipath(72, 4, 2, 300e-9, 16, cell) for cell in range(8)])
REPORT = sounding_from_srs([fapi_report(BAND[:576:12, :, :1])], 96, "oai", snr_db=20)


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
    ("given", "cause"),
    [
        ({"h": BAND, "prbs": 6, "allocated": slice(30, 36)}, "allocated counts REs"),
        ({"h": BAND, "prbs": 6, "allocated": slice(360, 432, 12)}, None),
        ({"h": BAND[:68], "prbs": 7, "allocated": [3]}, None),
        ({"h": BAND, "prbs": 3}, "say where the grant is"),
        ({"h": BAND, "prbs": 24}, "a band of 51 PRBs"),
        ({"h": BAND, "prbs": 24, "allocated": slice(None)}, None),
        ({"h": BAND[None].repeat(2, 0), "prbs": 51}, "in order of frequency"),
        ({"h": BAND[:, None].repeat(12, 1), "prbs": 51}, None),
        ({"h": BAND.reshape(51, 12, 4, 2), "prbs": 51}, None),
        ({"h": BAND[None, :24].repeat(2, 0), "prbs": 2}, None),
        ({"h": CELLS, "prbs": 6}, "each cell or drop apart"),
        ({"h": CELLS.swapaxes(0, 1), "prbs": 6}, "each cell or drop apart"),
        ({"h": CELLS[:2, None], "prbs": 6}, "each cell or drop apart"),
        (REPORT | {"prbs": 6}, "the sounding has 96 values"),
        (REPORT | {"prbs": 96}, None),
    ],
)
def test_res_that_are_no_grants_are_refused(backend, method, given, cause):
    with pytest.raises(InvalidArgumentError, match=cause) if cause else nullcontext():
        assert getattr(backend, method)(**given, **LMMSE).model


def test_sionnas_tensor_is_not_taken_for_a_grant(backend):
    h = BAND[:72].transpose(1, 2, 0)[None, None, :, :, None, None].repeat(14, axis=5)
    with pytest.raises(InvalidArgumentError, match="looks like Sionna's"):
        backend.choose_group(h, 6, **LMMSE)
    with pytest.raises(InvalidArgumentError, match="not one grant's"):
        backend.select_mcs(h[..., :12], 1, **LMMSE)


@pytest.mark.parametrize("dc_first", [False, True])
def test_the_bins_of_an_fft_are_no_band(backend, dc_first):
    bins = np.pad(np.insert(BAND[:288], 144, 0, axis=0), ((112, 111), (0, 0), (0, 0)))
    bins = np.fft.ifftshift(bins, axes=0) if dc_first else bins
    with pytest.raises(InvalidArgumentError, match=r"are all zero|zero bins"):
        backend.select_mcs(bins, 24, **LMMSE)
    with pytest.raises(InvalidArgumentError, match="zero bins"):
        backend.select_mcs(bins, 4, allocated_prbs=range(6, 10), band_prbs=24, skip_empty=True)


@pytest.mark.parametrize("error", [None, 0.05])
def test_a_user_is_never_taken_to_be_silent_where_it_did_not_sound(backend, error):
    h, given = BAND[::12].copy(), {"sounding_error": error, **LMMSE}
    h[30:, :, 1] = 0
    with pytest.raises(InvalidArgumentError, match=r"user 1 is unsounded .* 30-50"):
        backend.select_mcs(h, 51, **given)
    with pytest.raises(InvalidArgumentError, match="user 1 is unsounded"):
        backend.choose_group(h, 51, fixed={1: 3}, **given)
    assert None not in backend.select_mcs(h, 30, allocated_prbs=range(30), **given).mcs
    whole, sounded = backend.choose_grants(h, 51, [(0, 51), (0, 30)], **given)
    assert (whole.users, kinds(whole), sounded.users) == ([0], ["unsounded"], [0, 1])


def test_copied_antennas_have_no_errors_of_their_own(backend):
    h = BAND[::12, [0, 1, 1, 0]]
    with pytest.raises(InvalidArgumentError, match="antenna 2 is a copy of 1"):
        backend.select_mcs(h, 51, sounding_error=0.3, **LMMSE)
    assert None not in backend.select_mcs(h, 51, **LMMSE).mcs


@pytest.mark.parametrize(("comb", "symbols"), [(2, 1), (4, 1), (8, 1), (2, 14), (4, 2)])
@pytest.mark.parametrize("more", [{}, {"sounding_error": 0.01}, {"allocated": slice(24, 48)}])
def test_combs_are_refused_until_they_are_filled_in(backend, comb, symbols, more):
    late = np.exp(-2j * np.pi * 30e3 * 1e-6 * np.arange(72))[:, None, None]
    h, tones = (BAND[:72] * late).repeat(symbols, 0), np.arange(72).repeat(symbols)
    combed, asked = h * (tones[:, None, None] % comb == [0, 1]), {"prbs": 6, **LMMSE, **more}
    for method in (backend.select_mcs, backend.choose_group):
        with pytest.raises(InvalidArgumentError, match="fill_combs"):
            method(combed, **asked)
    with pytest.raises(InvalidArgumentError, match="fill_combs"):
        backend.predict(combed, 2, "lmmse")
    filled, true = (backend.predict_bler(own, 9, **asked) for own in (fill_combs(combed), h))
    np.testing.assert_allclose(filled.bmdr, true.bmdr, atol=0.003 * comb)
    assert not filled.warnings


def test_other_gaps_are_no_combs(predictor):
    h = BAND[:72].copy()
    h[:36, :, 0] = h[30:40] = h[np.random.default_rng(0).random(72) < 0.3, :, 1] = 0
    np.testing.assert_array_equal(fill_combs(h), h)
    for own in (h, BAND[:72] * (np.arange(72) % 2)[:, None, None]):
        assert kinds(predictor.predict(own, 2, "lmmse", skip_empty=True)) == ["skipped_res"]
