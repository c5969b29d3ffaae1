import csv
import random
import re

import numpy as np
import pytest
from support.channel_files import read, read_with_warnings
from support.channels import gaussian

from bmdr import InvalidArgumentError
from bmdr_cli import open_channels

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]
MATRIX = [[1.5 + 2j, -0.25 - 1e-3j], [3, -4j], [0.5 + 1j, 1 - 1j]]
PLAIN = "1.5+2i,-0.25-1e-3i\n3,-4i\n0.5+1i,1-1i\n"


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        PLAIN.replace("i", "j").rstrip(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
        PLAIN.replace(",", ";").replace(".", ","),
        "sep=;\n" + PLAIN.replace(",", ";"),
        ("Mesure à 3,5 GHz\n\nuser 1,user 2\n" + PLAIN + ",\n").encode("cp1252"),
        "16x4 channel, 2024,,\n".replace(", 2024", "") + PLAIN.replace("\n", ",\n"),
        "# from numpy\n (1.5+2j) (-0.25-0.001j)\n (3+0j) (0-4j)\n (0.5+1j) (1-1j)\n",
        ",0,1\n0,(1.5+2j),(-0.25-0.001j)\n1,(3+0j),-4j\n2,(0.5+1j),(1-1j)\n",
        "0,1\n" + PLAIN,
        "rx,a,b\n" + "".join(f"ant {i},{line}\n" for i, line in enumerate(PLAIN.split())),
        "  1.5 + 2.0i  -0.25 - 0.001i\n  3.0 + 0.0i   0.0 - 4.0i\n  0.5 + 1.0i   1.0 - 1.0i\n",
        '"1,5+2i","\u22120,25\u22121E-3i"\n"3","-4i"\n"0,5+i","1-i"\n',
        "u1_re,u1_im,u2_re,u2_im\n1.5,2,-0.25,-0.001\n3,0,0,-4\n0.5,1,1,-1\n",
    ],
)
def test_csv_as_people_save_it(tmp_path, data):
    (tmp_path / "f").write_bytes(data if isinstance(data, bytes) else data.encode())
    np.testing.assert_array_equal(read(tmp_path / "f"), [MATRIX])


@pytest.mark.parametrize("text", [",0\n0,1\n1,2j\n", "rx,1\nant1,1\nant2,2j\n", "1\n2j\n"])
def test_one_column_with_or_without_its_number(tmp_path, text):
    (tmp_path / "f").write_text(text)
    np.testing.assert_array_equal(read(tmp_path / "f"), [[[1], [2j]]])


def test_one_column_with_decimal_commas(tmp_path):
    (tmp_path / "f").write_text("1,5+2,5i\n0,5-1,5i\n")
    np.testing.assert_array_equal(read(tmp_path / "f"), [[[1.5 + 2.5j], [0.5 - 1.5j]]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("-4i", "n/a"), "line 2, column 2: 'n/a'"),
        (PLAIN.replace("1.5+2i", "oops"), "line 1, column 1: 'oops'"),
        (PLAIN.replace("3,", ","), "line 2, column 1"),
        (PLAIN + "1\n", "line 4, column 2: ''"),
        ("1.5;2\n1,234;3\n", "mixes decimal points and commas"),
        (PLAIN.replace("1.5+2i", "#DIV/0!"), "line 1, column 1: '#DIV/0!'"),
        ("1.5,(0.25)\n2,3\n", r"'\(0.25\)' is not a number"),
        ("ue0,ue1\n1+2i,\n3,\n", "column 'ue1' has no values"),
        ("1..5+2i\n3\n", "line 1, column 1"),
        ("just words\n", "no rows of numbers"),
    ],
)
def test_a_bad_csv_names_the_line(tmp_path, text, message):
    (tmp_path / "f").write_text(text)
    with pytest.raises(InvalidArgumentError, match=message):
        read(tmp_path / "f")


H = gaussian((5, 4, 2))
A, B = H[0].T
RX = np.arange(4)
DB, DEG = (lambda h: 20 * np.log10(np.abs(h))), (lambda h: np.angle(h, deg=True))


def table(header, *columns):
    rows = (",".join(str(cell).strip("()") for cell in row) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows]).lstrip() + "\n"


def opened(folder, data, **options):
    (folder / "f").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_with_warnings(folder / "f", **options)


POLAR = (abs(A), np.angle(A), abs(B), np.angle(B))
PARTS = (A.real, A.imag, B.real, B.imag)
NOTES = ["", "ok", "", "2nd try"]
ONE_MATRIX = [
    table("phase_1,phase_2,ampl_1,ampl_2", np.angle(A), np.angle(B), abs(A), abs(B)),
    table("|h1|,arg(h1),|h2|,arg(h2)", *POLAR),
    table("# mag0,ang0,mag1,ang1", *POLAR),
    table(
        "ue0 Mag [dB],ue0 Phase [deg],ue1 Mag [dB],ue1 Phase [deg]", DB(A), DEG(A), DB(B), DEG(B)
    ),
    table("S11_dB,S11_deg,S12_dB,S12_deg,snr_db", DB(A), DEG(A), DB(B), DEG(B), RX + 0.5),
    table("amp 1,Phase 1 (°),amp 2,Phase 2 (°)", abs(A), DEG(A), abs(B), DEG(B)).encode("cp1252"),
    table("amp,phase,amp,phase\n(dB),(deg),(dB),(deg)", DB(A), DEG(A), DB(B), DEG(B)),
    table(
        "power0,phase0_rad,power1,phase1",
        abs(A) ** 2,
        np.angle(A) + 4 * np.pi,
        abs(B) ** 2,
        np.angle(B),
    ),
    table("u1_re,u2_re,u2_im,u1_im", A.real, B.real, B.imag, A.imag),
    table("ue0,,ue1,\nre,im,re,im", *PARTS),
    table("ue0 I,Q,ue1 I,Q", *PARTS),
    table("pos1_re,pos1_im,pos2_re,pos2_im,pos_x", *PARTS, RX / 3),
    table("tag 1,label", A, B),
    table("I0,Q0,I1,Q1", *PARTS),
    table("h0_r,h0_i,h1_r,h1_i", *PARTS),
    table("h1Real,h1Imag,h2Real,h2Imag,abs1,phase1,abs2,phase2", *PARTS, *POLAR),
    table("re0,im0,abs1,phase1", *PARTS[:2], *POLAR[2:]),
    table("ue0_re,ue0_im,antenna,ue1_re,ue1_im,rssi", *PARTS[:2], 7 - RX, *PARTS[2:], RX - 60.5),
    table("antenna,ue0,ue1,note", [f"ant{i}" for i in RX], A, B, NOTES),
    table("", [f"ant{i}" for i in RX], A, B, NOTES),
    table("", A, ["good", "bad", "good", "see a; 3"], B),
    table("ue0,ue1,comment", A, B, ["7", "ok", "", ""]),
    table("date,ue0,ue1", [f"2024-03-01 12:00:0{i}" for i in RX], A, B),
    table("rx/ue,1,2", RX + 1, A, B),
    table("site,rx,a,b", ["roof"] * 4, RX, A, B).replace(",", ";").replace(".", ","),
    table("ue,ant0,ant1,ant2,ant3", [0, 1], *H[0]),
    table("User,1,2", [f"ant{i}" for i in RX], A, B),
    table("ue0,ue1,when\n-,-", A, B, ["1 March 2024", '"two\n\nlines"', "", ""]),
    table("", ["user 1", "user 2"], *H[0]),
    *(
        table(f"{word},{word}1,{word}2", [f"{word}{i}" for i in RX], A, B).encode(page)
        for word, page in [
            ("Антенна", "cp1251"),
            ("天线", "gbk"),
            ("ポート", "cp932"),
            ("Élément", "cp1252"),
        ]
    ),
    table("", A, B).replace(",-", ",\u2013"),
]


@pytest.mark.parametrize("data", ONE_MATRIX, ids=range(len(ONE_MATRIX)))
def test_the_header_says_what_each_column_is(tmp_path, data):
    h, warnings = opened(tmp_path, data)
    np.testing.assert_allclose(h, H[:1])
    assert warnings == ()


ROWS = np.random.default_rng(0).permutation(H.size)
SC, ANT, UE = (index.ravel()[ROWS] for index in np.indices(H.shape))
V = H.ravel()[ROWS]
FLAT = H.reshape(-1, 2).T
GRIDS = [
    table("subcarrier,rx,ue,re,im", SC, ANT, UE, V.real, V.imag),
    table(",User ID,rxAnt,PRB,I,Q", range(40), 17 + 3 * UE, ANT + 1, SC - 2, V.real, V.imag),
    table("re,antenna,tx,real,imag", SC, ANT, UE, V.real, V.imag),
    table("sc,freq_hz,rx,ue,gain_db,phase_deg", SC, 3.5e9 + 3e4 * SC, ANT, UE, DB(V), DEG(V)),
    table("slot,symbol,antenna,user,h", 0 * SC, SC, ANT, [f"ue{9 + u}" for u in UE], V),
    table("# sc,rx,ue,re,im", *([f"{i:.18e}" for i in x] for x in (SC, ANT, UE, V.real, V.imag))),
    table("subcarrier,antenna,ue0,ue1", np.arange(20) // 4, np.arange(20) % 4, *FLAT),
    table(
        "freq," + ",".join(f"rx{r}_tx{t}" for t in range(2) for r in RX),
        np.arange(5) * 0.03,
        *H.T.reshape(8, 5),
    ),
]


@pytest.mark.parametrize("data", GRIDS, ids=range(len(GRIDS)))
def test_rows_that_say_which_entry_they_are(tmp_path, data):
    h, warnings = opened(tmp_path, data)
    np.testing.assert_allclose(h, H)
    assert warnings == ()


def test_a_long_table_is_read_to_its_end_within_the_limit(tmp_path):
    h = gaussian((300, 8, 2)).round(2)
    data = table("sc,rx,ue,re,im", *np.indices(h.shape).reshape(3, -1), h.real.flat, h.imag.flat)
    np.testing.assert_array_equal(opened(tmp_path, data)[0], h)
    with pytest.raises(InvalidArgumentError, match="line 4802, column 4: 'x'"):
        opened(tmp_path, data + "1,1,1,x,1\n")
    with pytest.raises(InvalidArgumentError, match="--max-gib"):
        opened(tmp_path, data, max_gib=1.2e-4)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (table("ue0_re,ue0_im,ue1_re", *PARTS[:3]), "'ue1_re' has no partner.*imaginary"),
        (table("ue0_re,ue1_im", *PARTS[:2]), "'ue0_re' has no partner"),
        (table("ue0,ue1_im", A, B.imag), "'ue1_im' has no partner.*real"),
        (table("ue0_re,ue0_im,ue1_re,ue1_im", *PARTS[:3]), "'ue1_im' has no values"),
        (table("amp1,phase1,amp2", *POLAR[:3]), "'amp2' has no partner.*phase"),
        (table("amp,phase", abs(A), DEG(A)), "degrees or in unwrapped radians"),
        (table("amp,phase", DB(A / 9), np.angle(A)), "decibels"),
        (table("gain,phase", *POLAR[:2]), "an amplitude, a power or decibels"),
        (table("ue0,ue1", A, ["failed"] * 4), "line 2, column 2: 'failed'"),
        (table("", A, ["n/a"] * 4), "column 2: 'n/a'"),
        (table("", A, ["1.2∠30"] * 4), "column 2: '1.2∠30'"),
        (table("subcarrier,ue0,ue1", RX, A, B), "in doubt.*called 'subcarrier', 'ue'"),
        (table("rx,ue,re,im", ANT, UE, V.real, V.imag), r"lines \d+ and \d+ are both for 'rx'"),
        (GRIDS[0].replace("\n3,1,0,", "\n#"), "no row for 'subcarrier' 3, 'rx' 1, 'ue' 0"),
        (GRIDS[0].replace("\n4,3,1,", "\n#"), "no row for 'subcarrier' 4, 'rx' 3, 'ue' 1"),
        (table("", A, B, ["ok", '"open', "", ""]), "after line 1: a quotation mark"),
        (table("", [f"ue{i}" for i in RX], A, B), "2 antennas and 4 streams"),
        (table("tap,rx,ue,h", SC, ANT, UE, V), "impulse response"),
        (table("k,i,j,re,im", SC, ANT, UE, V.real, V.imag), "unknown meaning, 'k'"),
        (table("stop,rx,ue,re,im", SC, ANT, UE, V.real, V.imag), "unknown meaning, 'stop'"),
        (table("sc,rx,beam,re,im", SC, ANT, UE, V.real, V.imag), "unknown meaning, 'beam'"),
        (table("ant0,ant1,ant2,ant3", *H[0]), "--axes stream,rx .* or --axes re,rx "),
        ("re,im\n1,2\n3,4,5\n", "line 3 has 3 cells"),
    ],
    ids=lambda value: value[:24],
)
def test_doubt_is_refused_by_name(tmp_path, data, message):
    with pytest.raises(InvalidArgumentError, match=message):
        opened(tmp_path, data)


@pytest.mark.parametrize(
    ("data", "expected", "warning"),
    [
        (table("", *PARTS), np.transpose([PARTS], (0, 2, 1)), "real_values: 'table'"),
        (table("", A, RX + 5), [np.transpose([A, RX + 5])], "real_values: column 2"),
        (table("re,im,foo", *PARTS[:3]), H[:1, :, :1], "unused_columns: column 'foo'"),
    ],
    ids=range(3),
)
def test_a_guess_is_never_silent(tmp_path, data, expected, warning):
    h, warnings = opened(tmp_path, data)
    np.testing.assert_allclose(h, expected)
    assert len(warnings) == 1
    assert re.match(warning, warnings[0])


def test_a_log_of_one_users_antennas(tmp_path):
    times = [f"12:00:0{second}" for second in range(5)]
    h, warnings = opened(tmp_path, table("time,ant0,ant1,ant2,ant3", times, *H[:, :, 0].T))
    np.testing.assert_allclose(h, H[:, :, :1])
    assert warnings == ()


@pytest.mark.parametrize(
    ("data", "users"), [(table("ue1,ue0", A, B), "'ue 1', 'ue 0'"), (GRIDS[1], "17, 20")], ids="ab"
)
def test_the_files_own_numbers_for_its_users_are_shown(tmp_path, data, users):
    (tmp_path / "f").write_text(data)
    with open_channels(tmp_path / "f") as file:
        assert f"the users are the file's {users};" in file.description


LARGE = [[1234.5 + 2j, -567 - 12345j], [3.25, 1_000_000 - 1000j]]


@pytest.mark.parametrize(
    "data",
    [
        'ue0_re,ue0_im,ue1_re,ue1_im\n"1,234.5",2,-567,"-12,345"\n3.25,0,"1,000,000","-1,000"\n',
        "ue0_re;ue0_im;ue1_re;ue1_im\n1.234,5;2;-567;-12.345\n3,25;0;1.000.000;-1.000\n",
        "1 234,5+2i;-567-12\u00a0345i\n3,25;1\u202f000\u202f000-1 000i\n",
        "1\u00a0234,5+2i;-567-12\u00a0345i\n3,25;1 000 000-1 000i\n".encode("cp1252"),
        "1'234.5+2i\t-567-12'345i\n3.25\t1'000'000-1'000i\n",
    ],
    ids=range(5),
)
def test_thousands_separators(tmp_path, data):
    np.testing.assert_array_equal(opened(tmp_path, data)[0], [LARGE])


@pytest.mark.parametrize("mark", ".,")
def test_integer_samples_with_thousands(tmp_path, mark):
    h, _ = opened(tmp_path, "I;Q\n1_234;-567\n89;-12_000\n".replace("_", mark))
    np.testing.assert_array_equal(h, [[[1234 - 567j], [89 - 12000j]]])
    h, _ = opened(tmp_path, "I;Q\n1_234;-5_670\n0;-12_000\n".replace("_", mark))
    np.testing.assert_array_equal(h, [[[1.234 - 5.67j], [-12j]]])


LONG = SC, ANT, UE, V.real, V.imag
SPARE = [
    table("subcarrier,rx,ue,re,im,site", *LONG, [""] * 40),
    table("subcarrier,rx,ue,re,im,site", *LONG),
    table("subcarrier,rx,operator,ue,re,im", *LONG[:2], [""] * 40, *LONG[2:]),
    table("subcarrier,rx,ue,,re,im", *LONG[:3], [""] * 40, *LONG[3:]),
    table("frequency,rx,ue,re,im\nHz,index,index,V,V", *LONG),
    table("frequency,rx,ue,re,im\n[MHz],,,,", *LONG),
    table("frequency,rx,ue,re,im\nkHz", *LONG),
    table("sc,rx,ue,amplitude,phase\n-,-,-,dB,deg", *LONG[:3], DB(V), DEG(V)),
    table("sc,rx,ue,re,im", [f'"{998 + sc:,}"' for sc in SC], *LONG[1:]),
]


@pytest.mark.parametrize("data", SPARE, ids=range(len(SPARE)))
def test_an_empty_column_and_a_row_of_units(tmp_path, data):
    h, warnings = opened(tmp_path, data)
    np.testing.assert_allclose(h, H)
    assert warnings == ()


def test_a_gap_between_the_users_is_skipped(tmp_path):
    np.testing.assert_allclose(opened(tmp_path, table("", A, [""] * 4, B))[0], H[:1])


@pytest.mark.parametrize("seed", range(200))
def test_a_random_table_as_a_random_program_saves_it(tmp_path, seed):
    rng = random.Random(seed)
    h = gaussian((rng.choice([1, 12]), rng.choice([2, 8]), rng.choice([1, 2])), seed=seed)
    separator, mark = rng.choice([",.", ";,", ";.", "\t.", "\t,", ",,", " .", "|."])
    form, scale = rng.choice([(".3f", 1), (".15g", 1), (".4e", 1), (".0f", 3000), (".3f", 300)])

    def cell(value):
        return format(value * scale, form).replace(".", mark).replace("j", rng.choice("ij"))

    rows = [[*index, cell(value.real), cell(value.imag)] for index, value in np.ndenumerate(h)]
    rows.insert(0, ["sc", "rx", "ue", "re", "im"])
    if rng.random() < 0.5:
        h = h[:1]
        rows = [list(map(cell, row)) for row in h[0]]
    if separator != " " and rng.random() < 0.5:
        rows[:0] = [["Mesure à 3,5 GHz; été"], []]
    with (tmp_path / "f").open("w", encoding=rng.choice(ENCODINGS), newline="") as file:
        csv.writer(file, delimiter=separator).writerows(rows)
    np.testing.assert_allclose(read(tmp_path / "f") / scale, h, atol=1e-3)
