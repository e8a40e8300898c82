"""The public names, signatures and flags are pinned, since programs are written against them.

After an addition, `python tests/test_interface.py` writes the list anew. In its diff, no name may go, and no argument
may move or change its default.
"""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import apportion as ap

PINNED = Path(__file__).parent / "fixtures/interface.txt"


def signature(function):
    found = inspect.signature(function).parameters.values()
    bare = [own.replace(annotation=own.empty) for own in found if own.name != "self" and own.name[0] != "_"]
    return re.sub(r" at 0x\w+", "", str(inspect.Signature(bare)))


def is_ours(value):
    return getattr(value, "__module__", "").startswith("apportion")


def attributes(kind):
    """The names that the class declares, or that its methods assign."""
    source = "".join(
        inspect.getsource(own) for own in vars(kind).values() if inspect.isfunction(own) and is_written(own)
    )
    return [
        *vars(kind),
        *inspect.get_annotations(kind),
        *re.findall(r"\bself\.(\w+)(?=[^=(\n]*\s=\s)", source),
    ]


def is_written(function):
    return Path(function.__code__.co_filename).is_relative_to(Path(ap.__file__).parent)


def is_made_by_users(value):
    """The package makes its results itself, from what the engine returns."""
    parameters = inspect.signature(value).parameters
    return "raw" not in parameters and "_core" not in str(parameters)


def members(kind):
    names = {name for own in kind.__mro__ if is_ours(own) for name in attributes(own)}
    for name in sorted(own for own in names if own == "__call__" or not own.startswith("_")):
        value = getattr(kind, name, None)
        if not callable(value):
            yield name
        elif is_ours(value):
            yield name + signature(value)


def python_names(module):
    for name in sorted({*module.__all__, *(vars(module)["__dir__"]() if "__dir__" in vars(module) else ())}):
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(value):
            yield from python_names(value)
            continue
        yield path + (signature(value) if callable(value) and is_made_by_users(value) else "")
        if inspect.isclass(value):
            yield from (f"{path}.{member}" for member in members(value))


def flags(*words):
    # A wrapped description could start a line with a flag that it only mentions.
    wide = os.environ | {"COLUMNS": "1000"}
    text = subprocess.check_output([sys.executable, "-m", "apportion", *words, "-h"], text=True, env=wide)
    usage = re.search(r"Usage: \S+(.*)", text)[1].replace(" [OPTIONS]", "")
    options = re.findall(r"^  (?:    |(?=-\w, ))((?:-\w, )?--[\w-]+)", text, re.M)
    yield f"apportion{usage}: {' '.join(sorted(own.replace(', ', '/') for own in options))}"
    for word in re.findall(r"^  ([a-z][\w-]*)", text.partition("Commands:")[2].partition("\n\n")[0], re.M):
        yield from flags(*words, word) if word != "help" else ()


def interface():
    return [*python_names(ap), *flags()]


@pytest.mark.slow
def test_the_interface_is_the_pinned_one():
    assert interface() == PINNED.read_text().splitlines()


if __name__ == "__main__":
    PINNED.write_text("\n".join(interface()) + "\n")
