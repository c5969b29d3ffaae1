import subprocess
import sys

import numpy as np
import pytest
from support.channel_files import fapi_report, read, read_with_warnings, save_netcdf
from support.channels import gaussian

from bmdr import InvalidArgumentError, sounding_from_srs
from bmdr_cli import open_channels

H = gaussian((6, 8, 4))


def iq16(h):
    return np.rint(np.stack([h.real, h.imag], -1)).astype("<i2")


@pytest.mark.parametrize("shape", [(6, 8, 4), "6x8x4", "-1, 8, 4"])
@pytest.mark.parametrize("scale", [1e-9, 1, 3e4])
def test_raw_floats(tmp_path, shape, scale):
    (scale * H).astype("<c8").tofile(tmp_path / "f")
    with open_channels(tmp_path / "f", shape=shape) as file:
        np.testing.assert_array_equal(
            np.concatenate(list(file.chunks(4))), (scale * H).astype("c8")
        )


@pytest.mark.parametrize("scale", [3, 300, 9000])
def test_raw_integers(tmp_path, scale):
    samples = iq16(scale * H.T)
    samples[0, 0, 0, 0] = 640  # The first bytes of a pickle.
    samples.tofile(tmp_path / "f")
    for last, expected in ((6, []), (-1, ["assumed_type"])):
        h, warnings = read_with_warnings(tmp_path / "f", shape=(4, 8, last), axes="user,rx,re")
        np.testing.assert_array_equal(h.T, samples @ [1, 1j])
        assert [warning.partition(":")[0] for warning in warnings] == expected


@pytest.mark.parametrize(
    ("name", "samples", "options", "message"),
    [
        ("f", H.astype("c8"), {}, "give their --shape"),
        ("f", H.astype("c8"), {"shape": (12, 8, 4)}, "384 complex samples.*192 of complex64"),
        ("f", iq16(500 * H), {"shape": (3, 8, 4)}, "96 complex samples.*192 of 16-bit"),
        ("f.cf32", iq16(500 * H), {"shape": (6, 8, 4)}, "96 of complex64$"),
        ("f", H.astype(">c8"), {"shape": (6, 8, 4)}, "--shape"),
        ("f", H.astype("c16"), {"shape": (6, 8, 4)}, "--shape"),
        ("f", H.astype("c8"), {"shape": (-1, 7, 4)}, "a multiple of 28"),
        ("f", H.astype("c8"), {"shape": "6,a"}, "expected sizes"),
        ("f", H.astype("c8"), {"shape": (-1, -1)}, "expected sizes"),
        ("f", H.astype("c8"), {"shape": (6, 8, 4), "max_gib": 1e-6}, "--max-gib"),
        ("f", np.frombuffer(b"\x93NUMPY\1\0", "u1"), {"shape": (1, 1)}, "a NumPy file"),
    ],
)
def test_a_wrong_shape_does_not_pass_for_another_type(tmp_path, name, samples, options, message):
    samples.tofile(tmp_path / name)
    with pytest.raises(InvalidArgumentError, match=message):
        read(tmp_path / name, **options)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("records", [False, True])
def test_netcdf(tmp_path, version, records):
    parts = {"csi_real": H.T.real, "csi_imag": H.T.imag}
    save_netcdf(tmp_path / "f", ("user", "antenna", "frequency"), parts, version, records)
    with open_channels(tmp_path / "f") as file:
        np.testing.assert_array_equal(np.concatenate(list(file.chunks(4))), H)
        assert (file.warnings, file.subcarriers().tolist()) == ((), list(range(6)))
    (tmp_path / "f").write_bytes((tmp_path / "f").read_bytes()[:-100])
    with pytest.raises(InvalidArgumentError, match="cut short"):
        read(tmp_path / "f")


def test_netcdfs_units_scale_and_missing_values(tmp_path):
    amplitude = np.rint((np.abs(H[0].T) - 1) * 1e4).astype("i2")
    amplitude[1, 2] = -32768
    attributes = {
        "amplitude": {"scale_factor": 1e-4, "add_offset": 1.0, "_FillValue": np.int16(-32768)},
        "phase": {"units": "degrees"},
    }
    parts = {"amplitude": amplitude, "phase": np.angle(H[0].T, deg=True)}
    save_netcdf(tmp_path / "f", ("user", "antenna"), parts, attributes=attributes)
    h, warnings = read_with_warnings(tmp_path / "f")
    expected = H[:1].copy()
    expected[0, 2, 1] = np.nan
    np.testing.assert_allclose(h, expected, atol=1e-4)
    assert not warnings


def at_snr(h, snr_db):
    return h * np.sqrt(10 ** (snr_db / 10) / np.mean(np.abs(h) ** 2))


def test_a_report_byte_by_byte():
    report = bytes.fromhex("00 0002 0001 0004 0002" + "6400 009c 0064 9c00")
    h = sounding_from_srs([report], 8, "oai", snr_db=23)["h"]
    np.testing.assert_allclose(h[::4, :, 0], [[10, 10j], [-10j, -10]], rtol=0.01)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("bits", [8, 16])
def test_reports_get_their_powers_back(order, bits):
    users = [at_snr(H[:, :, :1], 16.5), at_snr(H[:, :, 1:3], 40), at_snr(H[::2, :, 3:], 27)]
    reports = [fapi_report(h, bits, order, 12 // len(h)) for h in users]
    reports[1] = np.frombuffer(reports[1] + bytes(3), np.uint8)
    h = sounding_from_srs(reports, 12, "oai", snr_db=[16.5, 40, 27])["h"][::2] * 2**0.5
    expected = np.concatenate([*users[:2], users[2].repeat(2, axis=0)], axis=2)
    assert (np.abs(h - expected) < 0.02 * np.abs(expected).max(axis=(0, 1))).all()


REPORT = fapi_report(H[:, :, :1])


@pytest.mark.parametrize(
    ("reports", "message"),
    [
        (["text"], "is a str"),
        ([REPORT[:-1]], "has 200 bytes.*take 201"),
        ([b"\x02" + REPORT[1:]], "no FAPI header"),
        ([REPORT, fapi_report(H[:, :4, :1])], "user 1's has 4 antennas"),
        ([REPORT, fapi_report(H[:3, :, :1])], "3 groups of 2 PRBs"),
    ],
)
def test_bad_reports(reports, message):
    with pytest.raises(InvalidArgumentError, match=message):
        sounding_from_srs(reports, 12, "aerial", snr_db=3)


@pytest.mark.parametrize("padding", [0, 3])
@pytest.mark.parametrize(("bits", "order"), [(8, ">"), (8, "<"), (16, ">")])
def test_a_file_of_reports(tmp_path, bits, order, padding):
    reports = [fapi_report(H[:, :, u : u + 2], bits, order) + bytes(padding) for u in (0, 2)]
    (tmp_path / "f").write_bytes(b"".join(reports))
    with open_channels(tmp_path / "f", warn=False) as file:
        h = np.concatenate(list(file.chunks(4)))
        assert file.streams == (2, 2)
        assert file.warnings[0].startswith("unknown_scale: ")
    for u in (0, 2):
        np.testing.assert_allclose(
            at_snr(h[..., u : u + 2], 0), at_snr(H[..., u : u + 2], 0), atol=0.03
        )
    (tmp_path / "f").write_bytes(b"".join(reports)[:-10])
    with pytest.raises(InvalidArgumentError, match=r"user 1's, at byte \d+, is damaged"):
        read(tmp_path / "f")


def test_a_scheduler_reads_reports_without_numba():
    script = (
        "import sys, bmdr_client; from bmdr import sounding_from_srs;"
        f"assert sounding_from_srs([{REPORT!r}], 12, 'oai', snr_db=0)['h'].shape == (12, 8, 1);"
        "assert not {'numba', 'onnxruntime', 'scipy', 'h5py'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
