"""Error maps fitted to the curves of a decoder that needs 0.7 dB more than a built-in one."""

import itertools
import json
from bisect import bisect
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr
from support.servers import Server

from bmdr import InvalidArgumentError, ModelNotFoundError, Predictor, RegistryError, fit_decoder
from bmdr.error_rates.measured_curves import read_curves
from bmdr_client import Client

LOSS_DB = 0.7


def bler(backend, mcs, prbs, snr_db, decoder="sum-product-20"):
    given = {"detector": "lmmse", "noise_var_db": -snr_db, "decoder": decoder}
    return float(backend.predict_bler([[1]], mcs, prbs, **given).bler[0])


def point(backend, mcs, prbs, decoder):
    grid = np.arange(-10, 25, 0.05)
    return grid[bisect(grid, False, key=lambda snr: bler(backend, mcs, prbs, snr, decoder) < 0.1)]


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


@pytest.mark.parametrize("text", ["{", '{"format_version": 4}', '{"format_version": 1}'])
def test_a_damaged_or_later_map_is_named(rows, tmp_path, text):
    fit_decoder(rows, "mine", tmp_path)
    (tmp_path / "decoders/mine.json").write_text(text)
    with pytest.raises(RegistryError, match=r"decoders/mine\.json"):
        Predictor(tmp_path)


def counted(rng, predictor, kind):
    """The rows of one seeded curve, its 10% point, and the height of its tail or floor."""
    mcs, prbs = int(rng.integers(28)), int(rng.choice([2, 6, 24, 106]))
    end = point(predictor, mcs, prbs, "min-sum-8") + rng.uniform(-0.2, 1)
    x, blocks = np.arange(end - 2, end + 6, rng.choice([0.1, 0.25])), int(rng.choice([500, 10**4]))
    height = {"floor": 10 ** rng.uniform(-2.3, -1.2), "tail": rng.uniform(0.03, 0.09)}.get(kind, 0)
    slow = height * 10 ** (-0.4 * (kind == "tail") * np.maximum(x - end, 0))
    errors = rng.binomial(
        blocks, np.maximum(ndtr((end - x) / rng.uniform(0.1, 0.3) - 1.2816), slow)
    )
    errors[-3] += kind == "stray"
    own = zip(x.tolist(), errors.tolist(), strict=True)
    rows = [{"mcs": mcs, "prbs": prbs, "sinr": a, "errors": b, "blocks": blocks} for a, b in own]
    return rows, end, height


@pytest.mark.parametrize("kind", ["clean", "stray", "tail", "floor"])
def test_what_follows_a_waterfall_does_not_move_it_and_is_predicted(predictor, tmp_path, kind):
    for seed in range(4):
        rows, end, height = counted(np.random.default_rng([seed, len(kind)]), predictor, kind)
        fit, own = fit_decoder(rows, "mine", tmp_path, overwrite=True), Predictor(tmp_path)
        mcs, prbs = rows[0]["mcs"], rows[0]["prbs"]
        assert (
            bler(own, mcs, prbs, end - 0.15, "mine")
            > 0.1
            > bler(own, mcs, prbs, end + 0.15, "mine")
        )
        assert [each.partition(":")[0] for each in fit.warnings] == ["error_floor"] * bool(height)
        assert height / 4 <= fit.floor <= 2 * height
        version = json.loads(Path(fit.path).read_text())["format_version"]
        assert version == {"floor": 2, "tail": 3}.get(kind, 1)
        beyond = height * 10 ** (-0.4 * 2 * (kind == "tail"))
        assert bler(own, mcs, prbs, end + 2, "mine") == pytest.approx(beyond, rel=0.4, abs=1e-4)


@pytest.mark.parametrize("mcss", [(2,), (2, 9), (2, 9, 14)])
def test_eb_n0_has_its_own_column_and_is_noticed_in_the_other(rows, predictor, tmp_path, mcss):
    rows = [row for row in rows if row["mcs"] in mcss]
    links = [predictor.predict_bler([[1]], row["mcs"], row["prbs"]) for row in rows]
    bits = [each.tb_size[0] * each.modulation[0] / each.coded_bits[0] for each in links]
    ebn0 = [
        row | {"snr_db": row["snr_db"] - 10 * np.log10(n)}
        for row, n in zip(rows, bits, strict=True)
    ]
    named = [{key.replace("snr_db", "ebn0_db"): v for key, v in row.items()} for row in ebn0]
    fits = [fit_decoder(own, name, tmp_path) for name, own in (("a", rows), ("b", named))]
    maps = [json.loads(Path(each.path).read_text()) for each in fits]
    np.testing.assert_allclose(*(each["waterfalls"] for each in maps), atol=1e-3)
    with pytest.raises(InvalidArgumentError, match="Eb/N0"):
        fit_decoder(ebn0, "x", tmp_path)


def measured(predictor, mcss, table=1, stretch=1):
    """Rows of the default decoder on 24 PRBs, with no table."""
    found, given = [], {"prbs": 24, "table": table, "detector": "lmmse"}
    for mcs, snr in itertools.product(mcss, np.arange(-4, 22, 0.1).tolist()):
        links = predictor.predict_bler([[1]], mcs, noise_var_db=-snr, **given)
        if 0.001 < links.bler[0] < 0.999:
            first = next((row["snr_db"] for row in found if row["mcs"] == mcs), snr)
            row = {"mcs": mcs, "prbs": 24, "snr_db": first + (snr - first) * stretch}
            found.append(row | {"bler": links.bler[0], "size": int(links.tb_size[0])})
    return found


@pytest.mark.parametrize("says", [{"table": "qam256"}, {"table": 2}, {}])
def test_curves_of_another_table_are_never_taken_for_the_first(predictor, tmp_path, says):
    rows = measured(predictor, (4, 10, 20), table=2)
    with pytest.raises(InvalidArgumentError, match="MCS table 2"):
        fit_decoder(rows, "mine", tmp_path)
    rows = [row | (says or {"qm": {4: 2, 10: 4, 20: 8}[row["mcs"]]}) for row in rows]
    rows = [
        row | {"code_rate": 602 if row["mcs"] == 4 else 658} if not says else row for row in rows
    ]
    fit_decoder(rows, "mine", tmp_path)
    own = Predictor(tmp_path)
    assert point(own, 16, 24, "mine") == pytest.approx(point(own, 16, 24, None), abs=0.2)


def test_curves_from_a_fading_channel_are_refused(predictor, tmp_path):
    with pytest.raises(InvalidArgumentError, match="not AWGN curves"):
        fit_decoder(measured(predictor, (4, 12), stretch=10), "mine", tmp_path)


def test_sizes_in_bytes_and_one_with_its_crc(predictor, tmp_path):
    rows = [
        {"tbs_bytes": row.pop("size") // 8 + 3 * (row["mcs"] == 12), **row}
        for row in measured(predictor, (3, 12, 20, 26))
        if row.pop("prbs")
    ]
    fit, own = fit_decoder(rows, "mine", tmp_path), Predictor(tmp_path)
    [warning] = fit.warnings
    assert fit.curves == 3 and warning.startswith("unused_curve") and "MCS 12" in warning
    assert point(own, 20, 24, "mine") == pytest.approx(point(own, 20, 24, None), abs=0.15)


TABLES = [
    "mcs;prbs;snr_db;errors;blocks\n9;24;3,0;820;1.000\n9;24;3,2;310;1.000\n9;24;3,4;40;1.000\n",
    'MCS,PRBs,SINR,errors,trials\n9,24,3,820,"1,000"\n9,24,3.2,310,1 000\n9,24,3.4,40,1\'000\n',
    "mcs,prbs,snr,bler,blocks,\n-,-,dB,%,,\n9,24,3.0,82,1000,\n9,24,3.2,31,,\n9,24,3.4,4,1000,\n",
    "mcs,,prbs,Es/N0 [dB],BLER (%)\n9,,24,3.0,82\n9,,24,3.2,31\n9,,24,3.4,4\n",
    "# mcs prbs snr_db bler\n9 24 3.0 .82\n9 24 3.2 .31\n9 24 3.4 .04\n",
]


@pytest.mark.parametrize("text", TABLES, ids=range(len(TABLES)))
def test_counts_thousands_and_units(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    found, unknown = read_curves(tmp_path / "c.csv")
    assert [row[1:4] for row in found] == [(3, 0.82, 1000), (3.2, 0.31, 1000), (3.4, 0.04, 1000)]
    assert (unknown, str(found[0].of)) == ([], "MCS 9 of table 1 on 24 PRBs")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mcs,prbs,snr_db,bler,blocks\n9,24,3.2,0.3,1.000\n", "line 2: blocks: '1.000' may have"),
        ("mcs,prbs,snr_db,errors,blocks\n9,24,3.2,31,30\n", "line 2: errors: .* 0 to 30"),
        ("mcs,prbs,snr_db,errors\n9,24,3.2,31\n", "goes with blocks"),
        ("mcs,prbs,snr,bler\n-,-,linear,-\n9,24,2.1,0.3\n", "give it in dB"),
        ("mcs,prbs,snr_db,bler\n9,24,3,0.1\n9,24,3.4,0.9\n", "rises with the SNR"),
        ("mcs,tbs,snr_db,bler\n9,1001,3.2,0.3\n", "no allocation has 1001 bits"),
    ],
)
def test_a_table_in_doubt_is_refused(tmp_path, text, message):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(InvalidArgumentError, match=message):
        fit_decoder(tmp_path / "c.csv", "mine", tmp_path / "models")


def test_a_file_for_each_mcs_with_oais_columns_and_a_plot(cli, rows, predictor, tmp_path):
    for mcs in (9, 20):
        size = predictor.predict_bler([[1]], mcs, 24).tb_size[0]
        own = (row for row in rows if row["mcs"] == mcs)
        lines = [f"{r['snr_db']};{mcs};{size};{round(1500 * r['bler'])};1500;0;0" for r in own]
        (tmp_path / f"{mcs}.csv").write_text(
            "\n".join(["SNR;MCS;TBS;err0;trials0;err1;trials1", *lines])
        )
    words = (
        "--name",
        "mine",
        "--out",
        tmp_path / "models",
        "--plot",
        tmp_path / "fit.png",
        "--json",
    )
    status, output, _ = cli("fit-decoder", *tmp_path.glob("*.csv"), *words)
    assert (status, json.loads(output)["curves"]) == (0, 2)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    loss = point(Predictor(tmp_path / "models"), 9, 24, "mine") - point(
        predictor, 9, 24, "sum-product-20"
    )
    assert loss == pytest.approx(LOSS_DB, abs=0.1)
