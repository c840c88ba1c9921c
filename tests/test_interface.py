"""The public interface is typed and documented, its examples run, and the package stays easy to find one's way in."""

import collections
import doctest
import importlib
import inspect
import pkgutil
import re
import typing

import pytest
from support import ROOT

import iqcpep as iq

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (iq, iq.methods, iq.design, iq.expr)
    for name in module.__all__
}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)}
METHODS = {
    f"{name}.{key}": member
    for name, cls in PUBLIC.items()
    if inspect.isclass(cls)
    for key, member in inspect.getmembers(cls, inspect.isroutine)
    if (key in ("__init__", "__call__") or not key.startswith("_"))
    and getattr(member, "__module__", "").startswith("iqcpep")
}
MODULES = [found.name for found in pkgutil.walk_packages(iq.__path__, "iqcpep.") if not found.name.endswith("__main__")]


def section(function, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", inspect.getdoc(function), re.S | re.M)
    return found and found[1]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_parameters_its_result_and_an_example(name):
    function = FUNCTIONS[name]
    headings = " ".join(re.findall(r"^\S[^:\n]*", section(function, "Parameters") or "", re.M))
    assert [p for p in inspect.signature(function).parameters if not re.search(rf"\b{p}\b", headings)] == []
    assert section(function, "Returns")
    assert ">>> " in section(function, "Examples")


@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_a_signature_has_real_types(name):
    function = (FUNCTIONS | METHODS)[name]
    assert "typing.Any" not in repr(typing.get_type_hints(function))


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_in_docstrings(name):
    assert doctest.testmod(importlib.import_module(name)).failed == 0


def test_no_folder_is_crowded_and_no_name_is_used_twice():
    files = [path for folder in ("iqcpep", "tests") for path in (ROOT / folder).rglob("*.py")]
    assert max(collections.Counter(path.parent for path in files).values()) <= 15
    names = collections.Counter(name.rpartition(".")[2] for name in MODULES)
    assert [name for name, count in names.items() if count > 1] == []
