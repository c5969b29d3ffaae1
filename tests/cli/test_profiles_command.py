import json

import numpy as np
from support.channels import multipath


def test_each_is_shown_with_what_it_sets(cli, server):
    status, out, _ = cli("profiles")
    assert status == 0
    assert ["estimator.time", '"average"'] in [line.split() for line in out.splitlines()]
    assert cli("profiles", "--server", server.address)[1] == out
    [shown] = json.loads(cli("profiles", "sionna", "--json")[1])["profiles"]
    assert (shown["name"], shown["settings"]["detector"]) == ("sionna", "lmmse")
    status, _, err = cli("profiles", "srs")
    assert status
    assert "no profile 'srs'; there are aerial, oai, ocudu, sionna" in err


def test_a_description_stays_text(cli, tmp_path):
    (tmp_path / "profiles").mkdir()
    (tmp_path / "profiles/a.toml").write_text('format_version = 1\ndescription = "\\u001b[2J\\nb"')
    assert cli("profiles", "a", "--models", tmp_path)[1] == "a (registry)  \\x1b[2J\\nb\n"


def test_the_flags_are_the_keywords(cli, predictor, tmp_path):
    np.save(file := tmp_path / "h.npy", h := multipath(72, 4, 2, 300e-9, snr_db=25))
    flags = '--profile ocudu --estimator {"taps":[2,1]} --dmrs-symbols 2,11 --evm 0.02,0.1'
    out = cli("mcs", file, "--axes", "re,rx,stream", "--prbs", 6, "--json", *flags.split())[1]
    given = {"estimator": {"taps": [2, 1]}, "dmrs_symbols": [2, 11], "evm": [0.02, 0.1]}
    expected = predictor.select_mcs(h, 6, profile="ocudu", **given)
    assert (json.loads(out)["mcs"], json.loads(out)["model"]) == (expected.mcs, expected.model)
