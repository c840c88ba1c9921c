"""What every plot shares. matplotlib is imported only when one is drawn."""

from __future__ import annotations

import io
from pathlib import Path

from iqcpep.base import checks
from iqcpep.base.disk import PathLike, write_atomically
from iqcpep.base.table import printable
from iqcpep.base.types import Axes

FORMATS = ("png", "pdf", "svg")


def axes(ax: Axes | None, size: tuple[float, float] = (7.0, 4.5)) -> Axes:
    """`ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def plain(text: object) -> str:
    """A user's text as a label: never read as mathematics, and never hidden from a legend."""
    label = printable(text).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def image_format(path: PathLike) -> str:
    """The format that a file's name asks for."""
    return checks.choice("image format", Path(path).suffix[1:].lower(), FORMATS)


def save(ax: Axes, path: PathLike) -> None:
    """Write the figure of `ax` atomically."""
    buffer, figure = io.BytesIO(), ax.figure.figure  # the whole figure, if the axes are in a subfigure
    figure.savefig(buffer, format=image_format(path), dpi=130)
    write_atomically(path, buffer.getvalue())
