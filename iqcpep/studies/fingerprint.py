"""A digest of what a function computes, so that a sweep is not resumed with a different one.

It covers the function's source, its defaults, and the numbers, arrays, systems, classes and functions of
the same module that it closes over or reads as globals. objectthing else counts by its type alone.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import inspect
import numbers
import types
from collections.abc import Iterator, Mapping

import numpy as np

from iqcpep.base.algebra import Scalar
from iqcpep.model import bridge
from iqcpep.model.system import System
from iqcpep.proof import codec


def _code(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code(constant)


def _function(function: types.FunctionType, seen: set[int]) -> object:
    codes = list(_code(function.__code__))
    try:
        text: object = " ".join(inspect.getsource(function).split())
    except (OSError, TypeError):  # typed at a prompt
        text = None
    if text is None or function.__name__ == "<lambda>":  # a lambda's source is the whole line around it
        text = [(c.co_code.hex(), c.co_names, [x for x in c.co_consts if not inspect.iscode(x)]) for c in codes]
    used = {name: function.__globals__[name] for c in codes for name in c.co_names if name in function.__globals__}
    used = {
        name: value
        for name, value in used.items()
        if not inspect.isfunction(value) or value.__module__ == function.__module__
    }
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return _plain([text, function.__defaults__, function.__kwdefaults__, cells, used], seen)


def _plain(value: object, seen: set[int]) -> object:
    if value is None or isinstance(value, str | bytes | numbers.Number | range):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if id(value) in seen:
        return "..."
    seen = seen | {id(value)}
    if isinstance(value, np.ndarray):
        return _plain(value.tolist(), seen)
    if isinstance(value, System):
        return codec.encode_floats(value, 500)
    if isinstance(value, Scalar):
        return codec.encode_form(value)
    if bridge.is_control(value):
        return _plain({key: getattr(value, key, None) for key in ("A", "B", "C", "D", "num", "den", "dt")}, seen)
    if isinstance(value, Mapping):
        return sorted((str(key), repr(_plain(item, seen))) for key, item in value.items())
    if isinstance(value, list | tuple):
        return [_plain(item, seen) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(repr(_plain(item, seen)) for item in value)
    if isinstance(value, functools.partial):
        return _plain([value.func, value.args, value.keywords], seen)
    if inspect.ismethod(value):
        return _plain([value.__func__, value.__self__], seen)
    if inspect.isfunction(value):  # this library's own functions count by name, so that an upgrade can resume
        return value.__qualname__ if str(value.__module__).startswith("iqcpep.") else _function(value, seen)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [type(value).__name__, _plain({f.name: getattr(value, f.name) for f in dataclasses.fields(value)}, seen)]
    return getattr(value, "__name__", type(value).__name__)


def fingerprint(function: object) -> str:
    """The digest."""
    return hashlib.sha256(repr(_plain(function, set())).encode()).hexdigest()[:20]
