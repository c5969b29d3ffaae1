import numpy as np
import pytest
from support.channels import multipath
from support.registries import publish_constant

from bmdr import InvalidArgumentError, ModelNotFoundError, Predictor, RegistryError

H = multipath(72, 4, 2, 300e-9, snr_db=24)
OCUDU = {
    "detector": "zf",
    "decoder": "layered-min-sum-6",
    "estimator": {"taps": [329, 307, 248, 164, 75, 0, -49, -66]},
    "symbols": 14,
    "dmrs_symbols": [2, 7, 11],
    "table": 2,
}


def write(folder, text, name="site"):
    (folder / "profiles").mkdir(exist_ok=True)
    (folder / f"profiles/{name}.toml").write_bytes(text.encode() if isinstance(text, str) else text)
    return folder


def assert_same(found, expected):
    assert (found.mcs, found.model) == (expected.mcs, expected.model)
    np.testing.assert_array_equal(found.tb_size, expected.tb_size)
    np.testing.assert_allclose(found.sinr_db, expected.sinr_db, atol=1e-6)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"detector": "kbest32"},
        {"decoder": "sum-product-20"},
        {"estimator": "sionna"},
        {"estimator": "ideal"},
        {"table": 1, "x_overhead": 12},
        {"dmrs_symbols": [2]},
        {"symbols": 12, "dmrs_symbols": [2, 9]},
        {"overhead": 42, "evm": [0.03, 0.1], "doppler_hz": [50, 0], "spacing_khz": 15},
        {"dmrs_error": 0.3, "sounding_error": 0.5, "correlation": 0.95},
    ],
    ids=str,
)
def test_a_profile_is_its_keywords_and_a_given_one_wins(backend, predictor, given):
    found = backend.select_mcs(H, 6, profile="ocudu", **given)
    assert_same(found, predictor.select_mcs(H, 6, **OCUDU | given))


def test_every_call_of_link_adaptation_takes_it(backend, predictor):
    links = predictor.select_mcs(H, 6, **OCUDU)
    assert_same(backend.predict_bler(H, links.mcs, 6, profile="OCUDU"), links)
    assert_same(backend.select_mcs_groups(H, [[0, 1]], 6, profile="ocudu").groups[0], links)
    group = backend.choose_group(
        H, 6, profile="ocudu", max_users=2, fixed=dict(enumerate(links.mcs))
    )
    assert_same(group.links, links)


def test_its_pilots_leave_the_block_size_of_the_standard(backend):
    """TS 38.214 clause 6.1.4.2, for MCS 9 on 6 PRBs of 11 and of 13 data symbols."""
    links = [backend.predict_bler(H, 9, 6, table=1, profile=p) for p in ("ocudu", "sionna")]
    assert [each.tb_size[0] for each in links] == [1064, 1256]


def test_stock_ocudu_has_256_qam(backend):
    links = backend.predict_bler([[10]], 20, 24, profile="ocudu")
    assert (links.modulation[0], links.tb_size[0]) == (8, 16896)


def test_a_shorter_allocation_gets_pilots_that_fit(backend):
    found = backend.predict_bler(H, 9, 6, symbols=9, table=1, profile="ocudu")
    assert found.coded_bits[0] == 2 * 72 * 7


def test_its_redundancy_versions_and_limits_hold(backend, tmp_path):
    loose = {"retransmissions": 3, "target_bler": 0.9, "correlation": 0.7}
    found = backend.select_mcs(H, 6, profile="ocudu", **loose)
    assert_same(found, backend.select_mcs(H, 6, **OCUDU, **loose, rv_sequence=[0]))
    own = Predictor(write(tmp_path, "format_version = 1\nmax_mcs = 5\nmax_streams = 1\ntable = 2"))
    links = own.choose_group(H, 6, profile="site").links
    assert (links.mcs, links.modulation.tolist()) == ([5], [4])
    assert own.choose_group(H, 6, profile="site", max_streams=2, max_mcs=7).links.mcs == [7, 7]


CASES = """format_version = 1
detector = "zf"
detector_cases = [
  { streams = [2], modulations = ["qpsk", "16qam"], detector = "ml" },
  { streams = [1], loss_db = 2.0 },
]"""


def test_a_detector_may_depend_on_the_layers_and_the_modulation(tmp_path):
    own, h = Predictor(write(tmp_path, CASES)), H / 6

    def sinr_db(h, mcs, **given):
        return own.predict_bler(h, mcs, 6, **given).mean_sinr_db

    for mcs, detector in (([3, 12], "ml"), ([3, 20], "zf")):
        expected = sinr_db(h, mcs, detector=detector)
        np.testing.assert_allclose(sinr_db(h, mcs, profile="site"), expected, atol=0.1)
    alone = sinr_db(h[..., :1], 12, detector="zf", noise_var_db=2)
    np.testing.assert_allclose(sinr_db(h[..., :1], 12, profile="site"), alone, atol=0.01)
    np.testing.assert_array_equal(
        sinr_db(h, 3, profile="site", detector="lmmse"), sinr_db(h, 3, detector="lmmse")
    )


def test_oai_sends_data_beside_pilots_that_have_no_boost(backend):
    """Its estimate has a noise of 0.11, from the latest DM-RS symbol alone."""
    flat, given = np.full((288, 2, 1), 2.0), {"detector": "lmmse", "decoder": "min-sum-8"}
    found = backend.predict_bler(flat, 4, 24, profile="oai")
    assert found.coded_bits[0] == 2 * 24 * (14 * 12 - 3 * 6)
    expected = backend.predict_bler(flat, 4, 24, **given, dmrs_error=0.11, family="table")
    assert found.mean_sinr_db == pytest.approx(expected.mean_sinr_db, abs=0.05)


def test_a_registrys_profile_replaces_a_bundled_one_of_its_name(tmp_path):
    own = Predictor(write(tmp_path, "format_version = 1\nmax_mcs = 3", "oai"))
    assert own.select_mcs(H, 6, stack="oai").mcs == [3, 3]
    assert [p.bundled for p in own.list_profiles() if p.name == "oai"] == [False]


def test_they_are_listed(backend):
    listed = {profile.name: profile for profile in backend.list_profiles()}
    assert list(listed) == ["aerial", "oai", "ocudu", "sionna"]
    assert listed["ocudu"].bundled
    assert listed["ocudu"].settings["estimator"]["taps"] == OCUDU["estimator"]["taps"]


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"profile": "srsran"}, ModelNotFoundError, "no 'srsran'; there are aerial, oai, ocudu"),
        ({"profile": 1}, InvalidArgumentError, "profile: "),
        ({"estimator": "wiener"}, ModelNotFoundError, "oai, ocudu, sionna, ideal"),
        ({"estimator": [3, 2, 1]}, InvalidArgumentError, "a name, or a description"),
        ({"estimator": {"tap": [1]}}, InvalidArgumentError, "has no 'tap'"),
        ({"estimator": {"taps": [1, 2, 1]}}, InvalidArgumentError, "from the centre"),
        ({"estimator": {"taps": [1, np.nan]}}, InvalidArgumentError, "real numbers"),
        ({"estimator": {"time": "cubic"}}, InvalidArgumentError, "'average' or 'linear'"),
        ({"dmrs_symbols": 2}, InvalidArgumentError, "not their number"),
        ({"dmrs_symbols": [2, 2]}, InvalidArgumentError, "twice"),
        ({"dmrs_symbols": [2, 12]}, InvalidArgumentError, "allocation of 12 symbols"),
        ({"evm": 3.5}, InvalidArgumentError, "0.035 for 3.5%"),
        ({"evm": [0.1] * 3}, InvalidArgumentError, "evm: "),
        ({"doppler_hz": -1}, InvalidArgumentError, "doppler_hz: "),
        ({"doppler_hz": np.nan}, InvalidArgumentError, "doppler_hz: "),
        ({"spacing_khz": 30_000}, InvalidArgumentError, "one of 15, 30"),
    ],
    ids=str,
)
def test_a_bad_keyword_is_named(backend, given, error, message):
    with pytest.raises(error, match=message):
        backend.select_mcs(H, 6, **given)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_own_profile_stands_beside_models_and_lends_its_estimator(tmp_path, predictor, encoding):
    publish_constant(tmp_path, 0.25)
    text = 'format_version = 1\r\ndetector = "lmmse"\r\n[estimator]\r\ntaps = [2, 1]\r\n'
    own = Predictor(write(tmp_path, text.encode(encoding)))
    expected = predictor.select_mcs(H, 6, detector="lmmse", estimator={"taps": [2, 1]})
    assert_same(own.select_mcs(H, 6, profile="site"), expected)
    assert_same(own.select_mcs(H, 6, detector="lmmse", estimator="site"), expected)
    assert [p.name for p in own.list_profiles() if not p.bundled] == ["site"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("site", "", "format_version"),
        ("site", "format_version = 2", "upgrade"),
        ("site", "format_version = 1\ndetector = ", "line 2|end of document"),
        ("site", 'format_version = 1\ndetecter = "zf"', "detecter"),
        ("site", 'format_version = 1\ndetector = "mmse"', "no 'mmse'; there are"),
        ("site", 'format_version = 1\ndecoder = "mine"', "no 'mine'; there are"),
        ("site", 'format_version = 1\nestimator = "mine"', "describe it in a table"),
        ("site", 'format_version = 1\nevm = "3.5%"', "evm"),
        ("site", "format_version = 1\nevm = nan", "evm"),
        ("site", "format_version = 1\ndmrs_symbols = [2, 13]", "no room"),
        ("site", "format_version = 1\n[estimator]\ntaps = []", "taps"),
        ("site", b"\x00\xff\xfe\x80" * 9, "site.toml"),
        ("ideal", "format_version = 1", "built in"),
        ("site", 'format_version = 1\ndetector_cases = [{ detector = "mmse" }]', "no 'mmse'"),
        ("site", 'format_version = 1\ndetector_cases = [{ modulations = ["8psk"] }]', "8psk"),
        ("site", "format_version = 1\ndetector_cases = [{ loss_db = -1.0 }]", "loss_db"),
        ("My Site", "format_version = 1", "a-z"),
    ],
)
def test_a_bad_file_is_named(tmp_path, name, text, message):
    with pytest.raises(RegistryError, match=message) as raised:
        Predictor(write(tmp_path, text, name))
    assert f"profiles/{name}.toml" in str(raised.value)
