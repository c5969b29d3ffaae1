"""The README and the tutorial do what they show."""

import re
import shlex
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from support.servers import Server, free_address

from bmdr.results import WARNING_KINDS

ROOT = Path(__file__).parents[1]
NUMBER = r"(?<![\w.-])[0-9]+(?:\.[0-9]*)?(?![\w])"


def blocks(page):
    """Each fenced block's language and text."""
    return re.findall(r"^```(\w+)\n(.*?)^```$", (ROOT / page).read_text(), re.M | re.S)


def assert_shows(printed, shown, fractions, whole_numbers):
    """The words are the same, and the numbers within these tolerances."""
    words = [re.findall(r"[^\s\[\]]+", re.sub(NUMBER, "#", text)) for text in (printed, shown)]
    assert words[0] == words[1], printed
    for found, stated in zip(re.findall(NUMBER, printed), re.findall(NUMBER, shown), strict=True):
        tolerance = fractions if "." in stated else whole_numbers
        assert float(found) == pytest.approx(float(stated), abs=tolerance), printed


def test_the_readme_shows_the_demos_output(cli):
    """``python benchmarks/readme.py`` brings it up to date. Rounding changes a cell's course."""
    status, out, _ = cli("demo")
    shown = next(text for language, text in blocks("README.md") if language == "text")
    (cell, bmdrs), stated = out.split("An urban"), shown.split("An urban")
    assert status == 0
    assert_shows(cell, stated[0], 2.5, 0)
    assert_shows(bmdrs, stated[1], 0.0015, 0)
    ours, table = (float(line.split()[-2]) for line in cell.strip().splitlines()[-2:])
    assert ours > table > 0
    values = np.array([line.split()[2:] for line in bmdrs.splitlines()[-4:]], float)
    assert ((values > 0) & (values < 1)).all() and values[:, 1].sum() > values[:, 0].sum()


def test_the_readmes_python_runs(capsys):
    for code in (text for language, text in blocks("README.md") if language == "python"):
        exec(code, {})
    assert len(re.findall(NUMBER, capsys.readouterr().out)) == 3 * 4 + 10


def test_the_cells_example_gives_what_it_shows(capsys):
    (_, code), (_, shown), *_ = blocks("docs/cell.md")
    exec(code, {})
    assert_shows(capsys.readouterr().out, shown, 0, 0)


def test_the_tutorial_gives_what_it_shows(cli, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    address, session, compared = free_address(), {}, 0
    with ExitStack() as running:
        for language, block in blocks("docs/tutorial.md"):
            text = block.replace("127.0.0.1:50051", address)
            if name := re.match(r"# (\w+\.\w+)\n", text):
                Path(name[1]).write_text(text)
            elif language == "python":
                exec(text, session)
            elif language == "text":
                assert_shows(capsys.readouterr().out, text, 0.03, 2)
                compared += 1
            elif text.startswith("bmdr serve "):
                running.enter_context(Server(*shlex.split(text)[2:]))
            else:
                status, _, errors = cli(*shlex.split(text.removeprefix("bmdr ")))
                assert status == 0, errors
    assert compared == 4


@pytest.mark.parametrize(
    "page", [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_kind_of_warning_is_explained_and_counted():
    source = "".join(path.read_text() for path in (ROOT / "core/bmdr").rglob("*.py"))
    pages = "".join(path.read_text() for path in ROOT.glob("docs/*.md"))
    tables = "".join(re.findall(r"^\| kind \| when \|\n(?:\|.*\n)+", pages, re.M))
    assert set(re.findall(r"^\| `(\w+)`", tables, re.M)) == set(WARNING_KINDS)
    for kind in WARNING_KINDS:
        assert f'"{kind}: ' in source
        assert kind in (ROOT / "proto/bmdr/v1/bmdr.proto").read_text()
