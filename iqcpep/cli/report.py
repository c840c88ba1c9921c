"""Runs a subcommand, and delivers its answer as text, JSON, CSV, a plot or a certificate."""

from __future__ import annotations

import importlib
import json
import math
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from iqcpep.base import plotting
from iqcpep.base.disk import check_folder
from iqcpep.base.table import Table
from iqcpep.base.types import Axes

if TYPE_CHECKING:
    from iqcpep.proof.certificate import Certificate


@dataclass
class Answer:
    """`data` is the JSON, and `table` the CSV; either may be left to follow from the other."""

    text: object
    data: dict[str, object] = field(default_factory=dict)
    table: Table | None = None
    draw: Callable[[Axes], Axes] | None = None
    certificate: Certificate | None = None
    status: int = 0


def _strict(value: object) -> object:
    """Data that any JSON reader takes: arrays as lists, infinity as "inf"."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_strict, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def run(options: Namespace) -> int:
    """Check where the results are to go, compute them, and deliver them."""
    plot, certificate = getattr(options, "plot", None), getattr(options, "certificate", None)
    for path in filter(None, (plot, certificate, getattr(options, "save", None), options.csv != "-" and options.csv)):
        check_folder(path)
    if plot:
        plotting.image_format(plot)
    options.progress = sys.stderr.isatty() if options.progress is None else options.progress
    module = importlib.import_module(f"iqcpep.cli.{'verify' if options.command == 'verify' else 'commands'}")
    answer: Answer = getattr(module, options.command.replace("-", "_"))(options)
    table = answer.table or Table(list(answer.data), [list(answer.data.values())])
    if options.json:
        print(json.dumps(_strict(answer.data or {"rows": table.records()}), allow_nan=False))
    elif options.csv == "-":
        print(table.to_csv().replace("\r\n", "\n"), end="")
    else:
        print(answer.text)
        if options.csv:
            table.to_csv(options.csv)
    sys.stdout.flush()
    if certificate:
        if answer.certificate is None:
            raise ValueError("there is no certificate to save: the bound is infinite or unproved")
        answer.certificate.save(certificate)
    if plot and answer.draw:
        from matplotlib.figure import Figure

        plotting.save(answer.draw(Figure(figsize=(7.5, 5.0), layout="constrained").subplots()), plot)
    return answer.status
