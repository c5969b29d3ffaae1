"""A Sphinx extension that completes each entry from its function's signature.

Types are shown as the source spells them. The questions of ``Api`` are written once for six
classes, so here each gets its class's result type, and the arguments that another describes.
"""

import ast
import inspect
import re
import textwrap
from collections.abc import Coroutine
from pkgutil import resolve_name
from typing import get_args, get_origin

from sphinx import addnodes

from bmdr import Predictor
from bmdr.request.api import Api
from bmdr_client import AsyncClient, Client
from bmdr_client.base import BaseClient

# Where an argument's description is looked for, if a docstring has none of its own.
LENDERS = {
    Api.predict_bler: (Api.select_mcs, Api.predict),
    Api.select_mcs: (Api.predict,),
    Api.predict_groups: (Api.predict,),
    Api.select_mcs_groups: (Api.predict_groups, Api.select_mcs, Api.predict),
    Api.choose_group: (Api.select_mcs, Api.predict),
    Api.choose_grants: (Api.choose_group, Api.select_mcs, Api.predict),
    AsyncClient: (Client,),
}
QUESTIONS = {method for name, method in vars(Api).items() if not name.startswith("_")}
EXAMPLE = re.compile(r"^(?=(?:(?:\S.*\n)*\S.*:\n\n)?>>> )", re.M)  # With a sentence that leads in.
ARGS = re.compile(r"^Args:\n((?:    .*\n)+)", re.M)


def setup(app):
    app.connect("autodoc-process-signature", show_signature)
    app.connect("autodoc-process-docstring", complete_docstring, priority=400)  # Before napoleon.
    app.connect("object-description-transform", tidy_entry)


def show_signature(app, what, name, obj, options, signature, returns):
    """The arguments without their types, which go beside their descriptions."""
    hidden = what == "class" and signature in (None, "", "()")
    if hidden or not (function := function_of(obj)):
        return None
    bare = [p.replace(annotation=p.empty) for p in parameters(function)]
    if obj in QUESTIONS:
        result, _ = result_of(obj, name)
        listed = get_args(result)
        returns = "int" if result is int else f"~bmdr.{(listed or [result])[0].__name__}"
        returns = f"list[{returns}]" if listed else returns
    else:
        returns = spelt_types(function).get("return") if function is obj else None
    return str(inspect.Signature(bare)), returns


def complete_docstring(app, what, name, obj, options, lines):
    if not lines or not (function := function_of(obj)):
        text = "\n".join(lines)
    elif obj in QUESTIONS and owner(name) is not Predictor:
        result, awaited = result_of(obj, name)
        how = ", once the batch is sent" if result is int else ", to await" if awaited else ""
        text = f"As :meth:`bmdr.Predictor.{obj.__name__}`{how}."
    else:
        text = with_every_argument("\n".join(lines) + "\n", obj, function)
    # Napoleon takes all before a first colon for a type. These colons leave that type empty.
    text = f": {text}" if what == "attribute" and text else text
    text = text.replace("\nReturns:\n    ", "\nReturns:\n    : ")
    if what != "module":
        text = EXAMPLE.sub(".. rubric:: Example\n\n", text, count=1)
    lines[:] = [*text.splitlines(), ""] if text else []


def tidy_entry(app, domain, kind, content):
    """Shortens a field's array type, and puts inherited members in their source's order."""
    signature = content.parent[0]
    if kind == "attribute":
        for note in signature.findall(addnodes.desc_annotation):
            short, found = re.subn(
                r"ndarray\[.*?dtype\[(\w+)\]\]", r"NDArray[np.\1]", note.astext()
            )
            if found:
                note[:] = addnodes.desc_annotation(short, short).children
    elif kind == "class":
        mro = resolve_name(f"{signature['module']}.{signature['fullname']}").__mro__
        classes = sorted(mro, key=lambda each: each is not Api)
        order = [name for c in classes for name in (*inspect.get_annotations(c), *vars(c))]
        members = [node for node in content if isinstance(node, addnodes.desc)]
        members.sort(key=lambda node: order.index(node[0]["fullname"].rpartition(".")[2]))
        content[:] = [node for node in content if node not in members] + members


def with_every_argument(text, obj, function):
    """An argument that nothing describes is left out, for the tests to find."""
    described = {}
    for source in (*reversed(LENDERS.get(obj, ())), obj):
        described |= descriptions(source)
    types = spelt_types(function)
    named = [p.name for p in parameters(function) if p.kind != p.VAR_KEYWORD]
    keywords = option_types(function)
    if stale := descriptions(obj).keys() - {*named, *keywords}:
        raise ValueError(f"{obj.__qualname__} describes {sorted(stale)}, which it does not take")
    sections = ""
    for title, names in (("Args", named), ("Keyword Args", keywords)):
        rows = [
            f"    {n} ({(types | keywords)[n]}): {described[n]}\n" for n in names if n in described
        ]
        sections += f"{title}:\n{''.join(rows)}\n" if rows else ""
    if ARGS.search(text):
        return ARGS.sub(lambda _: sections, text)
    return re.sub(r"^(?=>>> )|\Z", lambda _: f"\n{sections}", text, count=1, flags=re.M)


def descriptions(obj):
    section = ARGS.search(inspect.getdoc(obj) + "\n")
    entries = re.findall(
        r"^    (\w+): (.*\n(?:        .*\n)*)", section[1] if section else "", re.M
    )
    return {name: " ".join(text.split()) for name, text in entries}


def function_of(obj):
    """A function itself, or a class's ``__init__`` if that is written out."""
    obj = BaseClient if obj in (Client, AsyncClient) else obj
    function = vars(obj).get("__init__") if inspect.isclass(obj) else obj
    written = inspect.isfunction(function) and not function.__code__.co_filename.startswith("<")
    return function if written and not getattr(obj, "_is_protocol", False) else None


def parameters(function):
    return [p for p in inspect.signature(function).parameters.values() if p.name != "self"]


def definition(obj):
    return ast.parse(textwrap.dedent(inspect.getsource(obj))).body[0]


def spelt_types(function):
    node = definition(function)
    found = {arg.arg: arg.annotation for arg in ast.walk(node.args) if isinstance(arg, ast.arg)}
    found["return"] = node.returns
    return {name: ast.unparse(hint).strip("'") for name, hint in found.items() if hint}


def option_types(function):
    """The keywords of ``**options: Unpack[...]``, a question's own first."""
    if "options" not in function.__annotations__:
        return {}
    [declared] = get_args(function.__annotations__["options"])
    found, nodes = {}, [definition(declared)]
    for node in nodes:
        for field in node.body:
            if isinstance(field, ast.AnnAssign):  # name: Annotated[type, flag]
                found[field.target.id] = ast.unparse(field.annotation.slice.elts[0])
        bases = [base.id for base in node.bases if base.id != "TypedDict"]
        nodes += [definition(getattr(inspect.getmodule(declared), base)) for base in bases]
    return found


def owner(name):
    return resolve_name(name.rpartition(".")[0])


def result_of(question, name):
    """What the question gives in the class that ``name`` is in, and whether it is awaited."""
    [base] = (base for base in owner(name).__orig_bases__ if get_origin(base) is Api)
    result = get_args(base)[Api.__parameters__.index(question.__annotations__["return"])]
    awaited = get_origin(result) is Coroutine
    return get_args(result)[-1] if awaited else result, awaited
