"""What the columns of a channel's table mean for a grant."""

import json

import numpy as np
import pytest
from support.channels import multipath

BAND = multipath(144, 2, 1, 300e-9, snr_db=14, seed=3)[..., 0]


@pytest.fixture
def mcs(cli, tmp_path):
    def ask(header, rows, *flags):
        np.random.default_rng(0).shuffle(lines := [",".join(map(str, row)) for row in rows])
        (tmp_path / "h.csv").write_text("\n".join([header, *lines]))
        status, out, errors = cli("mcs", tmp_path / "h.csv", "--detector=lmmse", "--json", *flags)
        return errors if status else json.loads(out)

    return ask


def rows_of(h, *labels):
    return [
        (*(own(k) for own in labels), rx, value.real, value.imag)
        for (k, rx), value in np.ndenumerate(h)
    ]


def expected(predictor, h, prbs):
    return predictor.select_mcs(h[..., None], prbs, detector="lmmse").sinr_db


@pytest.mark.parametrize("name", ["timestamp", "time", "time_ms", "sfn", "Time (s)"])
def test_snapshots_are_never_pooled(mcs, predictor, name):
    rows = rows_of(BAND[::12], lambda k: 20 * (k // 4), lambda k: k % 4)
    assert "3 drops" in mcs(f"{name},prb,rx,re,im", rows, "--prbs=4")
    found = mcs(f"{name},prb,rx,re,im", rows, "--prbs=4", "--each-drop")["sinr_db"]
    each = [expected(predictor, h, 4) for h in np.split(BAND[::12], 3)]
    np.testing.assert_allclose(found, each, atol=1e-3)


def test_an_unknown_column_that_tells_rows_apart_is_not_taken_for_res(mcs):
    rows = rows_of(BAND[::12], lambda k: k // 4, lambda k: k % 4, lambda k: 0)
    rows += [(*row[:2], 1, *row[3:]) for row in rows]
    assert "unknown meaning, 'beam'" in mcs("beam,prb,ue,rx,re,im", rows, "--prbs=4")
    axes = "--axes=drop,subcarrier,user,rx", "--each-drop"
    assert len(mcs("beam,prb,ue,rx,re,im", rows, "--prbs=4", *axes)["mcs"]) == 3


@pytest.mark.parametrize(
    ("header", "labels", "first"),
    [
        ("prb,subcarrier", [lambda k: k // 12, lambda k: k], 0),
        ("subcarrier,prb", [lambda k: k % 12, lambda k: k // 12], 0),
        ("RB,sc", [lambda k: 10 + k // 12, lambda k: k % 12], 10),
        ("subcarrier", [lambda k: 120 + k], 10),
        ("subcarrier", [lambda k: 1 + k], 0),
        ("subcarrier", [lambda k: k - 72], 0),
    ],
)
def test_a_grant_is_where_the_files_own_numbers_say(mcs, predictor, header, labels, first):
    flags = "--prbs=3", f"--allocated-prbs={first + 6}-{first + 8}", "--band-prbs=12"
    found = mcs(f"{header},rx,re,im", rows_of(BAND, *labels), *flags)["sinr_db"]
    np.testing.assert_allclose(found, expected(predictor, BAND[72:108], 3), atol=1e-3)


@pytest.mark.parametrize("label", [lambda k: 10 + k, lambda k: k + 5 * (k > 5)])
def test_prbs_that_the_file_lacks_are_refused(mcs, label):
    found = mcs("prb,rx,re,im", rows_of(BAND[::12], label), "--prbs=2", "--allocated-prbs=7-8")
    assert "FILE has 12 PRBs from" in found


def test_an_rnti_is_hexadecimal_text(cli, tmp_path):
    rows = [f"{rx},{rnti},{5 * (rx == n)},1" for rx in range(4) for n, rnti in enumerate(RNTIS)]
    (tmp_path / "h.csv").write_text("\n".join(["rx,rnti,re,im", *rows]))
    _, out, _ = cli("mcs", tmp_path / "h.csv", "--prbs=1")
    assert f"the users are the file's {', '.join(RNTIS)};" in out


RNTIS = "04e2", "40e1", "4601", "4e21"
