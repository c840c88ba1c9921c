"""The file of a sweep: one line of JSON for its settings, then one for each finished point.

A line is appended and synced as its point arrives. A killed process can leave only the last line
unfinished, and that line is dropped when the sweep resumes.
"""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from iqcpep.base import checks
from iqcpep.base.disk import PathLike, read_bytes, write_atomically
from iqcpep.base.errors import FileFormatError

FORMAT, VERSION = "iqcpep-sweep", 1
MAX_BYTES = 256 * 2**20


def read(path: PathLike) -> tuple[dict[str, Any], dict[int, dict[str, Any]], int]:
    """The settings, the finished points by number, and the length of the whole lines."""
    content = read_bytes(path, MAX_BYTES)
    whole = content[: content.rfind(b"\n") + 1]
    number = 1
    try:
        first, *lines = whole.splitlines() or [b"null"]
        settings, points = json.loads(first), {}
        if not isinstance(settings, dict) or settings.pop("format", None) != FORMAT:
            raise ValueError("it is not a sweep file; choose another path")
        if (version := settings.pop("version", None)) != VERSION:
            raise ValueError(f"its version is {checks.show(version)}, and this release reads {VERSION}")
        settings["grid"] = {str(name): list(values) for name, values in settings["grid"].items()}
        for number, line in enumerate(lines, 2):  # noqa: B007
            point = json.loads(line)
            points[checks.integer("point", point["point"])] = dict(point["result"])
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        cause = (
            "it is not a sweep file; choose another path"
            if number == 1 and isinstance(error, json.JSONDecodeError)
            else error
        )
        raise FileFormatError(f"{path}, line {number}: {cause}") from None
    return settings, points, len(whole)


def resume(path: PathLike, settings: Mapping[str, Any]) -> dict[int, dict[str, Any]]:
    """The points that the file already holds. Starts the file if there is none."""
    if not Path(path).exists() or not Path(path).stat().st_size:
        write_atomically(path, json.dumps({"format": FORMAT, "version": VERSION, **settings}) + "\n")
    stored, points, length = read(path)
    for key, value in settings.items():
        if json.dumps(stored.get(key)) != json.dumps(value):
            raise ValueError(
                f"{path} holds a sweep with another {key}: {checks.show(stored.get(key))}, not "
                f"{checks.show(value)}. Resume with the same settings, or choose another path"
            )
    os.truncate(path, length)
    return points


def append(path: PathLike, point: int, result: Mapping[str, Any]) -> None:
    """Record a finished point."""
    with open(path, "ab") as file:
        file.write(json.dumps({"point": point, "result": result}).encode() + b"\n")
        file.flush()
        os.fsync(file.fileno())
