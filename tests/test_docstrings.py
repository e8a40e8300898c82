"""Every public name says what it takes and gives, with an example, and every choice among names has a type."""

import ast
import collections.abc
import doctest
import inspect
import pkgutil
import re
import types
import typing

import pytest
from test_interface import members, python_names

import apportion as ap
from apportion import _core
from apportion._base import options

#: The classes that only the package makes, besides those that derive from `Result`.
RETURNED = {
    "Cluster",
    "Companions",
    "DecisionGraph",
    "Diagnostics",
    "Forest",
    "Network",
    "Ordering",
    "Pair",
    "Rule",
    "StoredGraph",
}

#: The aliases for which the engine keeps no list.
WITHOUT_TWIN = {
    "Attention",
    "BaselineKind",
    "Distance",
    "GmtVariant",
    "GraphFormat",
    "LearnerKind",
    "Library",
    "Penalty",
    "Pooling",
    "Shortcut",
    "TextSplit",
    "ValueName",
    "WeightedLayer",
}

#: The parameters that hold the user's own text: paths, captions, and the names of columns.
FREE_TEXT = {
    *("folder", "path"),
    *("mask", "text", "title", "unit"),
    *("first", "order", "outputs", "second"),
    *("color", "columns", "feature", "feature_names", "keys", "output_names", "truth"),
}


def public_objects():
    """Each class, function and method once, under the first of its names."""
    paths = {}
    for line in python_names(ap):
        path = line.partition("(")[0]
        owner, _, name = path.rpartition(".")
        value = getattr(pkgutil.resolve_name(owner), name, None)
        if callable(value):
            paths.setdefault(getattr(value, "__func__", value), path)
    return {path: value for value, path in paths.items()}


def is_returned(value):
    if not inspect.isclass(value) or value is ap.Explanation:
        return False
    return issubclass(value, ap.Result) or value.__name__ in RETURNED


PUBLIC = public_objects()
RESULTS = [path for path, value in PUBLIC.items() if is_returned(value)]
CALLABLES = [path for path in PUBLIC if path not in RESULTS]


def sections(value):
    """The text under each heading of its docstring. An inherited docstring does not count."""
    summary, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(value.__doc__ or ""), flags=re.M)
    return {"Summary": summary} | dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """The name, the type and the meaning of each entry. ``a, b : int`` gives two."""
    for heading, meaning in re.findall(r"^(\S.*)((?:\n    .*)*)", section, re.M):
        names, _, kind = heading.partition(" : ")
        for name in names.split(", "):
            yield name, kind, meaning.strip()


def parameters(value):
    """By the name that a docstring gives each, such as ``**options``."""
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return {
        stars.get(parameter.kind, "") + name: parameter
        for name, parameter in inspect.signature(value).parameters.items()
        if name not in ("self", "cls")
    }


def hints(value):
    if inspect.isclass(value) and not issubclass(value, tuple):
        value = value.__new__ if inspect.isfunction(value.__new__) else value.__init__
    return typing.get_type_hints(value)


def alternatives(hint):
    """What an argument, or each of its items, may be."""
    containers = (typing.Union, types.UnionType, collections.abc.Iterable, collections.abc.Sequence, list)
    if typing.get_origin(hint) not in containers:
        return [hint]
    return [leaf for argument in typing.get_args(hint) for leaf in alternatives(argument)]


def is_literal(hint):
    return typing.get_origin(hint) is typing.Literal


def test_the_walk_reaches_every_kind_of_name():
    assert {"apportion.explain", "apportion.Forest.load", "apportion.graph.GMT"} <= set(CALLABLES)
    assert {PUBLIC[path].__name__ for path in RESULTS} >= RETURNED


@pytest.mark.parametrize("path", PUBLIC)
def test_it_has_a_summary_and_an_example_with_output(path):
    parts = sections(PUBLIC[path])
    assert parts["Summary"].strip()
    assert any(example.want for example in doctest.DocTestParser().get_examples(parts.get("Examples", "")))


@pytest.mark.parametrize("path", CALLABLES)
def test_the_documented_parameters_are_those_of_the_signature(path):
    parts = sections(PUBLIC[path])
    taken = parameters(PUBLIC[path])
    documented = list(entries(parts.get("Parameters", "")))
    assert [name for name, _, _ in documented] == list(taken)
    for name, kind, meaning in documented:
        assert kind or name.startswith("**"), f"{name} has no type"
        assert meaning, f"{name} has no meaning"
        if default := kind.partition("default=")[2]:
            assert ast.literal_eval(default) == taken[name].default, f"{name} has another default"
    assert "Other Parameters" not in parts or "**options" in taken


@pytest.mark.parametrize("path", CALLABLES)
def test_what_it_returns_is_documented(path):
    value = PUBLIC[path]
    documented = list(entries(sections(value).get("Returns", "")))
    gives_nothing = inspect.isclass(value) or hints(value)["return"] is types.NoneType
    assert bool(documented) != gives_nothing
    assert all(meaning for _, _, meaning in documented)


@pytest.mark.parametrize("path", RESULTS)
def test_a_result_documents_its_attributes(path):
    kind = PUBLIC[path]
    documented = list(entries(sections(kind).get("Attributes", "")))
    assert all(type_name and meaning for _, type_name, meaning in documented)
    names = {name for name, _, _ in documented}
    attributes = {member for member in members(kind) if "(" not in member}
    # A property may speak for itself.
    described = {name for name in attributes if hasattr(getattr(kind, name, None), "fget")}
    described |= {name for name in attributes if hasattr(getattr(kind, name, None), "func")}
    assert all(getattr(kind, name).__doc__ for name in described)
    assert attributes - described <= names
    assert all(f"self.{name}" in inspect.getsource(kind) for name in names - attributes)


def test_the_aliases_are_the_engines_lists():
    aliases = {
        name: sorted(typing.get_args(hint)) for name, hint in vars(options).items() if is_literal(hint)
    }
    engine = {name: sorted(choices) for name, choices in _core.choices().items()}
    assert aliases.keys() - engine.keys() == WITHOUT_TWIN
    assert {name: aliases.get(name) for name in engine} == engine


@pytest.mark.parametrize("path", CALLABLES)
def test_a_choice_among_names_is_a_literal(path):
    value = PUBLIC[path]
    # A plot's `output` is the name of one of the model's outputs.
    free = FREE_TEXT | ({"output"} if path.startswith("apportion.plot.") else set())
    documented = {name: kind for name, kind, _ in entries(sections(value).get("Parameters", ""))}
    for name, hint in hints(value).items():
        if name == "return" or name in free:
            continue
        assert str not in alternatives(hint), f"{name} is annotated as str"
        allowed = {
            choice for leaf in filter(is_literal, alternatives(hint)) for choice in typing.get_args(leaf)
        }
        if listed := re.match(r"\{.*?\}", documented.get(name, "")):
            assert ast.literal_eval(listed[0]) == allowed, f"{name} lists other names than its annotation"
