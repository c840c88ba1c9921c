"""The content of a system file, as plain data: how it is made canonical, and what it builds."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterable
from typing import Any

from iqcpep import methods
from iqcpep.base import checks
from iqcpep.base.checks import Option
from iqcpep.claims.claim import CRITERION_KEYS, INITIALS, MEASURES, as_classes
from iqcpep.files.text import number, tidy
from iqcpep.model import bridge
from iqcpep.model.classes import BUILT_IN
from iqcpep.model.dynamics import KINDS
from iqcpep.model.oracle_class import OracleClass
from iqcpep.model.system import System
from iqcpep.proof import codec

FORMAT, VERSION = "iqcpep-system", 2
SOURCES = ("method", "matrices", "transfer_function")
#: Parsed TOML: a whole file, or one of its tables.
Recipe = dict[str, Any]
CATALOGUE: dict[str, Callable[..., System]] = {
    name: getattr(methods, name) for name in methods.__all__ if name not in ("optimal_step", "step_matrix")
}


def spelt(what: str, text: object, options: Iterable[Option]) -> Option:
    """The option that `text` spells, whatever its case, hyphens and spaces."""
    known = list(options)

    def bare(word: object) -> str:
        return re.sub(r"[-_ ]", "", tidy(str(word)).lower())

    return checks.choice(
        what, text if text in known else next((x for x in known if bare(x) == bare(text)), text), known
    )


def _table(what: str, data: object, keys: Iterable[str]) -> Recipe:
    if not isinstance(data, dict):
        raise TypeError(f"{what} must be a table, got {checks.show(data)}")
    keys = list(keys)
    table = {spelt(f"key in {what}", key, keys): value for key, value in data.items()}
    if len(table) < len(data):
        raise ValueError(f"{what} has the same key twice, in different spellings")
    return table


def _own(what: str, data: object, key: str) -> object:
    """The value of the key that says which other keys a table takes."""
    values = [value for name, value in data.items() if tidy(name).lower() == key] if isinstance(data, dict) else []
    if not values:
        raise ValueError(f"{what} must be a table with the key {key!r}")
    return values[0]


def _values(key: str, value: object) -> object:
    """Numbers, in any nesting, with fractions read."""
    if isinstance(value, list):
        return [_values(key, item) for item in value]
    if key in ("at_rest", "periodic", "odd", "paired", "absolute") or (key == "dt" and value is True):
        if isinstance(value, bool) or str(value).lower() in ("true", "false"):
            return str(value).lower() == "true"
        raise TypeError(f"{key} must be true or false, got {checks.show(value)}")
    try:
        value = number(value, infinite=True) if isinstance(value, str) else value
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
    value = checks.real(key, value, infinite=True)
    return int(value) if key in ("N", "sign", "version") and value.is_integer() else value


def class_keys(kind: str) -> list[str]:
    """The parameters of a built-in class."""
    return list(inspect.signature(BUILT_IN[kind]).parameters)


def method_keys(name: str) -> list[str]:
    """The parameters of a catalogue method."""
    return list(inspect.signature(CATALOGUE[name]).parameters)


def canonical_class(data: object) -> Recipe:
    """A class's table, with its kind and keys spelt as in the library."""
    kind = spelt("class", _own("each class", data, "kind"), BUILT_IN)
    table = _table(f"class {kind}", data, ["kind", *class_keys(kind)])
    return {key: kind if key == "kind" else _values(key, value) for key, value in table.items()}


def canonical_method(data: object) -> Recipe:
    """A method's table, likewise."""
    name = spelt("method", _own("[method]", data, "name"), CATALOGUE)
    table = _table(f"method {name}", data, ["name", "at_rest", *method_keys(name)])
    return {key: name if key == "name" else _values(key, value) for key, value in table.items()}


def canonical(data: object) -> Recipe:
    """A file's content with every key checked and spelt as in the library, and every number read."""
    recipe = _table("the file", data, ("format", "version", "name", *SOURCES, "classes", "criterion"))
    if tidy(str(recipe.get("format"))).lower() != FORMAT or "version" not in recipe:
        raise ValueError(f'it must begin with format = "{FORMAT}" and version = {VERSION}')
    if (version := _values("version", recipe["version"])) not in (1, VERSION):
        raise ValueError(f"its version is {checks.show(recipe['version'])}, and this release reads 1 and {VERSION}")
    if sum(source in recipe for source in SOURCES) != 1:
        raise ValueError(f"it must have exactly one of {', '.join(f'[{source}]' for source in SOURCES)}")
    if "\ufffd" in str(recipe.get("name")):
        raise ValueError("its name is in a legacy code page; save the file as UTF-8")
    recipe |= {"format": FORMAT, "version": version}
    if "method" in recipe:
        recipe["method"] = canonical_method(recipe["method"])
    elif "matrices" in recipe:
        table = recipe["matrices"] = _table("[matrices]", recipe["matrices"], [*"ABC", *codec.SYSTEM_KEYS])
        table |= {
            key: _values(key, table[key])
            for key in (*"ABCD", "X0", "directions", "periodic", "dt", "absolute")
            if key in table
        }
        if isinstance(table.get("outputs"), dict):
            table["outputs"] = {key: _values(key, row) for key, row in table["outputs"].items()}
        if isinstance(table.get("kinds"), list):
            table["kinds"] = [spelt("kind", kind, KINDS) for kind in table["kinds"]]
    else:
        table = _table("[transfer_function]", recipe["transfer_function"], ("num", "den", "sign", "dt"))
        recipe["transfer_function"] = {key: _values(key, value) for key, value in table.items()}
    classes = recipe.get("classes", [])
    recipe["classes"] = list(map(canonical_class, classes if isinstance(classes, list) else [classes]))
    criterion = _table("[criterion]", recipe.get("criterion", {}), CRITERION_KEYS)
    for key, options in (("measure", MEASURES), ("initial", INITIALS)):
        criterion |= {key: spelt(key, criterion[key], options)} if key in criterion else {}
    recipe["criterion"] = criterion | {
        key: _values(key, criterion[key]) for key in ("radius", "paired") if key in criterion
    }
    return recipe


def takes_horizon(recipe: Recipe) -> bool:
    """Whether the recipe's method depends on an N that the recipe leaves open."""
    method = recipe.get("method", {})
    return bool(method) and "N" in method_keys(method["name"]) and "N" not in method


def build_system(recipe: Recipe, N: int | None = None) -> System:
    """The system of a canonical recipe; N serves a method that depends on its horizon."""
    if "method" in recipe:
        given: Recipe = dict(recipe["method"]) | ({"N": N} if takes_horizon(recipe) and N is not None else {})
        name, at_rest = given.pop("name"), given.pop("at_rest", False)
        for key, parameter in inspect.signature(CATALOGUE[name]).parameters.items():
            if parameter.default is parameter.empty and key not in given:
                raise ValueError(f"the method {name} needs a value for {key}")
        system = CATALOGUE[name](**given)
        system = system.at_rest() if at_rest and system.X0.shape[1] > 1 else system
    elif "matrices" in recipe:
        system = codec.decode_system(recipe["matrices"])
    else:
        table = codec.fields("[transfer_function]", recipe["transfer_function"], ("num", "den"), ("sign", "dt"))
        (A, B, C, D), sign = (bridge.companion(table["num"], table["den"]), bridge.checked_sign(table.get("sign", -1)))
        system = System(A, sign * B, C, sign * D, dt=table.get("dt", True))
    return system.replace(name=recipe["name"]) if "name" in recipe else system


def build_classes(recipe: Recipe, system: System) -> tuple[OracleClass, ...]:
    """The classes of a canonical recipe, one per oracle."""
    classes = list(map(codec.decode_class, recipe["classes"]))
    return as_classes(system, classes[0] if len(classes) == 1 else classes)
