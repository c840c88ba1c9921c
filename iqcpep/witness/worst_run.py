"""A worst case as the user gets it: a run in real vectors, with the oracles that produce it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from iqcpep.base.exact import digits
from iqcpep.base.plotting import axes
from iqcpep.base.types import Array
from iqcpep.model.simulate import Trajectory, closed_loop
from iqcpep.witness.cycles import BirkhoffRoute
from iqcpep.witness.interpolants import Function, Interpolant


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase(Trajectory):
    """A run that attains `value`, and `functions` by the oracles' names, each zero at the optimum.

    That is y* = 0, unless the method's behaviour depends on where it lies; `x_star` is x*.
    """

    value: float
    functions: Mapping[str, Interpolant]
    x_star: Array
    birkhoff: BirkhoffRoute | None = None
    other: Trajectory | None = None  # the second run of a paired bound

    @property
    def function(self) -> Any:
        """The first oracle: for a function, with `.value(y)`, `.gradient(y)` and `.prox(y, step)`."""
        return next(iter(self.functions.values()))

    def closed_loop(self) -> Any:
        """The loop around the worst oracles as a python-control NonlinearIOSystem; start it at `x0.ravel()`."""
        return closed_loop(self.system, self.functions, self.dimension)

    def plot(self, ax: Any = None) -> Any:
        """The run; in one or two dimensions, on the graph or the level sets of the function."""
        ax = axes(ax)
        if self.dimension > 2 or not isinstance(self.function, Function):
            return super().plot(ax)
        self.function.plot(ax)
        if self.dimension == 2:
            return super().plot(ax)
        points = self.output()[:, 0]
        values = list(map(self.function.value, points))
        ax.plot(points, values, "o--", markersize=4, linewidth=0.8, label="iterates")
        ax.plot(points[0], values[0], "s", color="C1", label="start")
        ax.plot(self.function.centre[0], 0, "k*", markersize=10, label="optimum")
        ax.legend()
        return ax

    def __str__(self) -> str:
        return f"{super().__str__()} that attains {digits(self.value, up=False)}"
