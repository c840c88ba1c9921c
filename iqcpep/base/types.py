"""Types for numbers, and for the objects of libraries that are imported only when they are needed."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Protocol, Union

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from pandas import DataFrame as DataFrame
else:  # so that annotations can be evaluated without these imports
    Axes = DataFrame = object

Array = np.ndarray
Number = float | Fraction
#: A number, an array, or nested sequences of numbers.
Numbers = Union[Number, Array, Sequence["Numbers"]]  # noqa: UP007 (| cannot take the name that is being defined)


class ControlSystem(Protocol):
    """A StateSpace or a TransferFunction of python-control."""

    dt: float | bool | None
    ninputs: int
    noutputs: int
