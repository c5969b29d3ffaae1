import json

import numpy as np
import pytest
from support.channel_files import fapi_report
from support.channels import gaussian, rayleigh

H = rayleigh(6, 8, 2, [10, 14])


@pytest.mark.parametrize(
    "command",
    [
        "predict --modulation 4",
        "mcs --prbs 6",
        "bler --prbs 6 --mcs 5",
        "pair --size 1 --modulation 4",
        "evaluate",
    ],
)
def test_a_files_warning_reaches_standard_error_and_the_json(cli, tmp_path, command):
    truth = {"modulation": 4, "lmmse": np.full((6, 1), 0.5)}
    np.savez(tmp_path / "f.npz", h=H[..., :1].real + 9, **truth)
    name, *flags = command.split()
    status, out, errors = cli(name, tmp_path / "f.npz", "--var", "h", "--json", *flags)
    (warning,) = json.loads(out)["warnings"]
    assert (status, errors) == (0, f"bmdr: warning: {warning}\n")
    assert warning.startswith("real_values: ")


def test_the_warning_comes_before_the_error_that_it_explains(cli, tmp_path):
    np.save(tmp_path / "f.npy", np.ones((14, 12)))
    status, _, errors = cli("predict", tmp_path / "f.npy", "--modulation", 4)
    warning, error = errors.splitlines()
    assert status == 2
    assert "real_values" in warning
    assert "12 streams" in error
    assert "Detectors that cover them: lmmse, zf." in error


def test_raw_samples_with_a_covariance_from_another_file(cli, tmp_path, predictor):
    H.astype("c8").tofile(tmp_path / "f")
    np.save(tmp_path / "k.npy", 2 * np.eye(8))
    flags = ["--shape", "-1,8,2", "--covariance", tmp_path / "k.npy", "--modulation", 4, "--json"]
    found = json.loads(cli("predict", tmp_path / "f", *flags)[1])
    np.testing.assert_allclose(found["bmdr"], predictor.predict(H, 4, noise_var=2).bmdr, atol=1e-4)


def test_fapi_reports_are_refused_until_their_snrs_are_given(cli, tmp_path, predictor):
    (tmp_path / "f").write_bytes(fapi_report(H[..., :1]) + fapi_report(H[..., 1:]))
    words = ["predict", tmp_path / "f", "--modulation", 4, "--json"]
    for refused in (words, ["mcs", tmp_path / "f", "--prbs", 6, "--target-snr-db", 9]):
        status, _, errors = cli(*refused)
        assert status == 2 and "--srs" in errors
    _, out, errors = cli(*words, "--target-snr-db", "0,3")
    expected = predictor.predict(H, 4, target_snr_db=[0, 3]).bmdr
    np.testing.assert_allclose(json.loads(out)["bmdr"], expected, atol=1e-3)
    assert (errors, json.loads(out)["warnings"]) == ("", [])


def test_too_many_users_are_told_how_to_choose(cli, tmp_path):
    np.save(tmp_path / "f.npy", np.ones((32, 20), complex))
    status, _, errors = cli("mcs", tmp_path / "f.npy", "--axes", "rx,user", "--prbs", 6)
    assert status == 2
    assert "20 streams on 32 antennas" in errors
    assert "--users" in errors


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300, 1e39, 1e-320])
@pytest.mark.parametrize(
    "words",
    [
        "predict --modulation 4 --target-snr-db 10 --fill-combs --skip-invalid",
        "mcs --prbs 12 --profile ocudu --sounding-error 0.1 --doppler-hz 100 --skip-invalid",
        "bler --prbs 1 --mcs 3 --power 1e300 --noise-var 1e-300",
        "pair --prbs 1 --streams 2 --codebook coherent",
    ],
)
def test_no_numpy_warning_reaches_the_terminal(cli, tmp_path, recwarn, value, words):
    h, (command, *flags) = gaussian((12, 4, 2)).astype(complex), words.split()
    h[3, 1, 1] = value
    np.save(tmp_path / "h.npy", h)
    status, output, _ = cli(command, tmp_path / "h.npy", *flags, "--detector", "lmmse")
    assert (status in (0, 2), "nan" in output) == (True, False)
    assert not [each for each in recwarn if issubclass(each.category, RuntimeWarning)]
