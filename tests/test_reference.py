"""The API reference is complete, its examples run, and the glossary names what exists."""

import dataclasses
import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path
from typing import get_args
from xml.etree import ElementTree

import pytest
from support.certificates import Files, Identity
from support.servers import Server

import bmdr
import bmdr_client
import bmdr_training
from bmdr.error_rates.own_decoder import DecoderFit
from bmdr.request.api import Api
from bmdr_client.asynchronous import AsyncStream
from bmdr_client.blocking import Stream

DOCS = Path(__file__).parents[1] / "docs"
PACKAGES = {package.__name__: package for package in (bmdr, bmdr_client, bmdr_training)}
RETURNED = {
    f"{each.__module__}.{each.__name__}": each for each in (DecoderFit, Stream, AsyncStream)
}
NAMES = [f"{name}.{each}" for name, package in PACKAGES.items() for each in package.__all__]
NAMES += RETURNED


def find(name):
    """Not on collection, as one name imports Sionna."""
    package, _, attribute = name.partition(".")
    return RETURNED.get(name) or getattr(PACKAGES[package], attribute)


def members_of(thing):
    """The public methods and properties that bmdr's own code gives a class."""
    own = [each for each in getattr(thing, "__mro__", ()) if each.__module__.startswith("bmdr")]
    return {
        name: member
        for each in reversed(own)
        for name, member in vars(each).items()
        if name == "__call__" or not name.startswith("_")
        if inspect.isroutine(member) or isinstance(member, property)
    }


def fields_of(thing):
    if dataclasses.is_dataclass(thing):
        return [field.name for field in dataclasses.fields(thing)]
    return list(getattr(thing, "_fields", ()))


def arguments_of(thing):
    """The named ones, and the keywords of ``**options``. A record's are its fields instead."""
    function = thing.__init__ if inspect.isclass(thing) else thing
    named, options = set(), set()
    if inspect.isfunction(function) and not fields_of(thing):
        for each in inspect.signature(function).parameters.values():
            if each.name == "options":
                options |= get_args(each.annotation)[0].__optional_keys__
            elif each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
                named.add(each.name)
    return named - {"self"}, options


@dataclasses.dataclass
class Entry:
    """What the built reference shows of one name, without its members."""

    returns: str
    text: str
    arguments: dict[str, str]
    example: str

    @classmethod
    def read(cls, node):
        content = node.find("desc_content")
        listed = [
            re.fullmatch(r"(\w+)(?: \(.*?\))? \N{EN DASH} (.+)", text_of(paragraph))
            for field in content.iterfind("field_list/field")
            if text_of(field.find("field_name")) in ("Parameters", "Keyword Arguments")
            for paragraph in field.iter("paragraph")
        ]
        return cls(
            "".join(map(text_of, node.iterfind("desc_signature/desc_returns"))),
            " ".join(map(text_of, content.iterfind("paragraph"))),
            dict(found.groups() for found in listed if found),
            " ".join(map(text_of, content.iterfind("doctest_block"))),
        )


def text_of(node):
    return " ".join("".join(node.itertext()).split())


@pytest.fixture(scope="module")
def entries(tmp_path_factory):
    out = tmp_path_factory.mktemp("reference")
    flags = ["-q", "-b", "xml", "-D", "xml_pretty=0"]
    subprocess.run([sys.executable, "-m", "sphinx", *flags, DOCS / "reference", out], check=True)
    return {
        node.find("desc_signature").get("ids"): Entry.read(node)
        for page in out.glob("*.xml")
        for node in ElementTree.parse(page).iter("desc")
    }


def assert_describes(entry, thing):
    named, options = arguments_of(thing)
    assert entry.text
    assert entry.arguments.keys() == named | options
    # No signature shows these defaults.
    assert not [name for name in options if "default" not in entry.arguments[name]]


@pytest.mark.parametrize("name", NAMES)
def test_the_reference_has_every_argument_field_and_method_and_an_example(entries, name):
    thing, entry = find(name), entries[name]
    if name not in RETURNED:  # Users do not make these.
        assert_describes(entry, thing)
    assert entry.example or thing is DecoderFit  # Which that of fit_decoder shows.
    for field in fields_of(thing):
        text = entries[f"{name}.{field}"].text
        assert text and not text.startswith("Alias for field"), field
    for member, function in members_of(thing).items():
        own = entries[f"{name}.{member}"]
        if function is vars(Api).get(member) and thing is not bmdr.Predictor:
            assert f"bmdr.Predictor.{member}()" in own.text
        else:
            assert_describes(own, function)
            shown = member == "__call__" or re.search(rf"\.{member}\b", entry.example)
            assert own.example or shown, f"{member} has no example"


def test_the_shared_methods_show_what_each_class_returns(entries, predictor):
    for question in members_of(Api):
        returned = {name: entries[f"{name}.{question}"].returns for name in NAMES if asks(name)}
        assert returned.pop("bmdr_client.Batch") == "int"
        [result] = set(returned.values())
        given = {"h": [[1]], "modulation": 2, "mcs": 0, "prbs": 1, "groups": [[0]]}
        given["allocations"] = [(0, 1)]
        named, _ = arguments_of(getattr(Api, question))
        answer = getattr(predictor, question)(**{k: v for k, v in given.items() if k in named})
        listed = f"list[{type(answer[0]).__name__}]" if isinstance(answer, list) else None
        assert (listed or type(answer).__name__) == result


def asks(name):
    return inspect.isclass(thing := find(name)) and issubclass(thing, Api)


@pytest.fixture
def addresses(name, request, tmp_path):
    """The test's own servers, by the addresses that the examples give."""
    if name == "bmdr_client.Tls":
        with Server(*Files(tmp_path, "server", Identity("own")).flags(mutual=False)) as server:
            yield {"127.0.0.1:50052": server.address}
    elif name.startswith("bmdr_client."):
        yield {"127.0.0.1:50051": request.getfixturevalue("server").address}
    else:
        yield {}


@pytest.mark.parametrize("name", NAMES)
def test_the_examples_give_what_they_show(name, addresses, tmp_path, monkeypatch):
    """Each starts from the example of its package's docstring, in a folder of the test's."""
    monkeypatch.chdir(tmp_path)
    thing, package = find(name), PACKAGES[name.partition(".")[0]]
    members = members_of(thing)
    if thing is not bmdr.Predictor:
        members = {key: each for key, each in members.items() if each is not vars(Api).get(key)}
    start, report = {}, []
    exec(doctest.script_from_examples(package.__doc__), start)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    for each in (thing, *members.values()):
        text = inspect.getdoc(each)
        for address in re.findall(r'Client\("?([^",)]*)', text):
            text = text.replace(address, addresses[address])
        test = doctest.DocTestParser().get_doctest(text, start, name, None, None)
        runner.run(test, out=report.append)
    assert not report, "".join(report)


def test_the_glossary_names_what_exists():
    """All code in its tables' "in bmdr" column: a name, ``argument=value``, or ``Class.field``."""
    known = set()
    for name in NAMES:
        thing, short = find(name), name.rpartition(".")[2]
        members = members_of(thing)
        known |= {short, *members, *(f"{short}.{each}" for each in (*fields_of(thing), *members))}
        for function in (thing, *members.values()):
            known = known.union(*arguments_of(function))
    rows = re.findall(r"^\|[^|]*\|([^|]*)\|", (DOCS / "glossary.md").read_text(), re.M)
    named = {code.partition("=")[0] for row in rows for code in re.findall(r"`(.*?)`", row)}
    assert len(named) > 40
    assert not named - known
