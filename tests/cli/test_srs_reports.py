import json

import numpy as np
import pytest
from support.channel_files import fapi_report
from support.channels import gaussian

from bmdr import sounding_from_srs

REPORTS = [
    fapi_report(gaussian((26, 4, 2), 1) + 3, group_prbs=4),
    fapi_report(gaussian((6, 4, 1), 2), bits=8, order=">", group_prbs=16),
    fapi_report(gaussian((104, 4, 1), 3) + 9, group_prbs=1),
]
MATRICES = 9 * gaussian((3, 4, 2))


@pytest.fixture
def run(cli, tmp_path):
    (tmp_path / "FAPI").write_bytes(b"".join(REPORTS))
    np.save(tmp_path / "NPY.npy", MATRICES)
    paths = {"FAPI": tmp_path / "FAPI", "NPY": tmp_path / "NPY.npy"}
    return lambda line: cli(*(paths.get(word, word) for word in line.split()))


def test_the_command_reads_reports_as_the_library_does(run, predictor):
    flags = "--srs aerial --srs-snr-db 25,18,none --comb 4,2,2 --srs-offset-db -3,0,2 --json"
    own = {"snr_db": [25, 18, None], "comb": [4, 2, 2], "power_offset_db": [-3, 0, 2]}
    sounding = sounding_from_srs(REPORTS, 106, "aerial", **own)
    found = json.loads(run(f"mcs FAPI {flags} --prbs 6 --allocated-prbs 20-25 --band-prbs 106")[1])
    expected = predictor.select_mcs(prbs=6, allocated=slice(20, 26), **sounding)
    assert (found["mcs"], found["warnings"]) == (expected.mcs, list(expected.warnings))

    flags += " --profile ocudu --codebook coherent --buffer-bits none,900,0 --headroom-prbs 30"
    found = json.loads(run(f"pair FAPI {flags} --prbs 106 --allocations 8:4,0:106")[1])
    given = {"codebook": "coherent", "buffer_bits": [None, 900, 0], "headroom_prbs": 30} | sounding
    grants = predictor.choose_grants(
        prbs=106, allocations=[(8, 4), (0, 106)], profile="ocudu", **given
    )
    for name in ("rank", "tpmi", "dmrs_ports", "cdm_groups"):
        assert found[name] == [getattr(each, name) for each in grants]
    assert found["mcs"] == [each.links.mcs for each in grants] != [[], []]


def test_wideband_matrices_and_snrs_alone(run, predictor):
    found = json.loads(run("mcs NPY --srs ocudu --users 2 --prbs 24 --json")[1])
    expected = predictor.select_mcs(prbs=24, **sounding_from_srs([MATRICES[2]], 24, "ocudu"))
    assert (found["users"], found["mcs"]) == ([2], expected.mcs)
    found = json.loads(run("mcs --srs oai --srs-snr-db 9 --antennas 2 --prbs 24 --json")[1])
    sounding = sounding_from_srs([None], 24, "oai", snr_db=9, antennas=2)
    assert found["mcs"] == predictor.select_mcs(prbs=24, **sounding).mcs


def test_reports_read_as_a_plain_channel_point_to_it(run, tmp_path):
    (tmp_path / "FAPI").write_bytes(REPORTS[0])
    assert "--srs-snr-db" in run("mcs FAPI --prbs 104")[2]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("mcs --prbs 6", "FILE: missing"),
        ("mcs FAPI --prbs 6 --comb 2", "--comb: goes with --srs"),
        ("mcs FAPI --prbs 6 --srs oai", "--allocated-prbs: say which 6 PRBs"),
        ("mcs FAPI --prbs 106 --srs oai --sounding-error 1", "--sounding-error: does not go"),
        ("mcs FAPI --prbs 106 --srs oai --srs-snr-db 1,2", "2 values for 3 users"),
        ("mcs FAPI --prbs 106 --srs oai --users 3", "--users"),
        ("mcs NPY --prbs 106 --srs oai", "FAPI reports"),
        ("mcs FAPI --prbs 106 --srs ocudu", "is FAPI's"),
        ("pair FAPI --modulation 2 --size 1 --srs oai", "give --prbs"),
        ("pair NPY --prbs 6 --allocations 3", "FIRST:PRBS"),
        ("pair NPY --prbs 6 --size 2 --max-rank 1", "--max-rank steers"),
    ],
)
def test_refusals(run, line, cause):
    status, _, error = run(line)
    assert status == 2 and cause in error
