"""Error maps fitted to the curves of a decoder that needs 0.7 dB more than a built-in one."""

import json

import numpy as np
import pytest
from support.servers import Server

from bmdr import InvalidArgumentError, ModelNotFoundError, Predictor, RegistryError, fit_decoder
from bmdr_client import Client

LOSS_DB = 0.7


def bler(backend, mcs, prbs, snr_db, decoder="sum-product-20"):
    given = {"detector": "lmmse", "noise_var_db": -snr_db, "decoder": decoder}
    return float(backend.predict_bler([[1]], mcs, prbs, **given).bler[0])


def point(backend, mcs, prbs, decoder):
    grid = np.arange(-10, 25, 0.05)
    return next(snr for snr in grid if bler(backend, mcs, prbs, snr, decoder) < 0.1)


@pytest.fixture(scope="module")
def rows(predictor):
    return [
        {"mcs": mcs, "prbs": prbs, "snr_db": round(snr + LOSS_DB, 2), "bler": round(found, 4)}
        for mcs, prbs in [(2, 6), (9, 24), (14, 6), (20, 24), (26, 6)]
        for snr in np.arange(-6, 22, 0.2).tolist()
        if 0.001 < (found := bler(predictor, mcs, prbs, snr)) < 0.999
    ]


def as_csv(rows, delimiter=","):
    lines = [rows[0], *(map(str, row.values()) for row in rows)]
    return "".join(delimiter.join(line) + "\n" for line in lines)


def test_a_few_curves_move_the_whole_map(rows, predictor, tmp_path):
    fit = fit_decoder(rows, "mine", tmp_path)
    assert (fit.curves, fit.warnings) == (5, ())
    own = Predictor(tmp_path)
    for mcs, prbs in [(9, 24), (5, 12), (17, 50), (23, 4)]:
        loss = point(own, mcs, prbs, "mine") - point(predictor, mcs, prbs, "sum-product-20")
        assert loss == pytest.approx(LOSS_DB, abs=0.25)
    with Server("--models", tmp_path) as server, Client(server.address) as client:
        assert bler(client, 14, 6, 8.5, "mine") == bler(own, 14, 6, 8.5, "mine")
        with pytest.raises(ModelNotFoundError, match="min-sum-8, mine"):
            bler(client, 14, 6, 8.5, "other")


@pytest.mark.parametrize("saved", ["plain", "spreadsheet", "utf-16"])
def test_the_command_reads_tables_as_people_save_them(cli, rows, tmp_path, saved):
    text = as_csv(rows)
    if saved == "spreadsheet":
        text = "Lab results\n\n" + as_csv(rows, ";").replace(".", ",").replace("snr_db", "SNR (dB)")
    (tmp_path / "c.csv").write_text(text, "utf-16" if saved == "utf-16" else "utf-8-sig")
    words = ("fit-decoder", tmp_path / "c.csv", "--name", "mine", "--out", tmp_path / "a", "--json")
    status, output, _ = cli(*words)
    assert (status, json.loads(output)["curves"]) == (0, 5)
    fit_decoder(rows, "mine", tmp_path / "b")
    assert len({(tmp_path / f"{name}/decoders/mine.json").read_text() for name in "ab"}) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda row: {"snr_db": row["snr_db"] - 5}, "not Eb/N0"),
        (lambda row: {"bler": 100 * row["bler"]}, "bler: expected a number from 0 to 1"),
        (lambda row: {"bler": 0}, "finer steps"),
        (lambda row: {"mcs": 31}, "row 0: mcs"),
    ],
)
def test_curves_that_make_no_sense_store_nothing(rows, tmp_path, change, message):
    with pytest.raises(InvalidArgumentError, match=message):
        fit_decoder([row | change(row) for row in rows], "mine", tmp_path / "models")
    assert not (tmp_path / "models").exists()


@pytest.mark.parametrize("name", ["min-sum-8", "../up", ""])
def test_a_name_is_neither_built_in_nor_a_path(rows, tmp_path, name):
    with pytest.raises(InvalidArgumentError, match="name"):
        fit_decoder(rows, name, tmp_path)


@pytest.mark.parametrize("text", ["{", '{"format_version": 2}', '{"format_version": 1}'])
def test_a_damaged_or_later_map_is_named(rows, tmp_path, text):
    fit_decoder(rows, "mine", tmp_path)
    (tmp_path / "decoders/mine.json").write_text(text)
    with pytest.raises(RegistryError, match=r"decoders/mine\.json"):
        Predictor(tmp_path)
