"""Conversions to and from python-control, which is imported only when one is asked for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from iqcpep.base import checks
from iqcpep.base.types import Array, Numbers, StateSpace
from iqcpep.model.dynamics import Arguments


def is_control(value: object) -> bool:
    """Whether `value` is an object of python-control, judged without importing it."""
    return any(cls.__module__.partition(".")[0] == "control" for cls in type(value).__mro__)


def checked_sign(sign: object) -> int:
    """The sign of the feedback."""
    if sign not in (-1, 1):
        raise ValueError(f"sign must be -1 (negative feedback) or 1, got {checks.show(sign)}")
    return 1 if sign == 1 else -1


def companion(num: Numbers, den: Numbers) -> tuple[Array, Array, Array, Array]:
    """The controllable canonical form of num(z)/den(z). No pole is cancelled and no coefficient dropped."""
    num, den = (np.trim_zeros(checks.array(k, v).ravel(), "f") for k, v in (("num", num), ("den", den)))
    if len(den) < 2:
        raise ValueError(f"the denominator must have degree 1 or more, got {den.tolist()}")
    if len(num) > len(den):
        raise ValueError("the transfer function must be proper: the numerator's degree is too high")
    n = checks.integer("the degree of the denominator", len(den) - 1, high=1024)
    num, den = np.concatenate([np.zeros(n + 1 - len(num)), num]) / den[0], den / den[0]
    A = np.eye(n, k=-1)
    A[0] = -den[1:]
    return A, np.eye(n, 1), (num[1:] - num[0] * den[1:])[None], num[:1, None]


def arguments(sys: object, sign: int) -> Arguments:
    """The arguments of the System for a StateSpace or TransferFunction."""
    import control

    sign = checked_sign(sign)
    if not isinstance(sys, control.StateSpace | control.TransferFunction):
        raise TypeError(f"sys must be a StateSpace or a TransferFunction, got {type(sys).__name__}")
    if sys.dt == 0:
        raise ValueError(
            "the system is in continuous time (dt = 0, python-control's default). Sample it with "
            "sys.sample(dt), or build it with dt=True if its coefficients are discrete-time already"
        )
    if sys.ninputs != sys.noutputs:
        raise ValueError(f"the loop needs as many inputs as outputs, got {sys.ninputs} and {sys.noutputs}")
    labels = {"inputs": sys.input_labels, "outputs": sys.output_labels}
    if isinstance(sys, control.StateSpace):
        A, B, C, D = sys.A, sys.B, sys.C, sys.D
        labels["states"] = sys.state_labels
    elif sys.ninputs == 1:
        A, B, C, D = companion(sys.num[0][0], sys.den[0][0])
    else:
        try:
            A, B, C, D = control.ssdata(sys)
        except control.ControlMIMONotImplemented as error:
            raise ValueError("a transfer matrix needs Slycot to be realized; pass a StateSpace") from error
    dt = True if sys.dt is None else sys.dt
    return {"A": A, "B": sign * B, "C": C, "D": sign * D, "name": sys.name, "dt": dt, "labels": labels}


def state_space(
    matrices: Sequence[Array], sign: int, dt: float | bool, labels: Mapping[str, Sequence[str]]
) -> StateSpace:
    """The inverse of `arguments`."""
    import control

    A, B, C, D = matrices
    names = {key: list(value) for key, value in labels.items()}
    return control.ss(A, checked_sign(sign) * B, C, sign * D, dt, remove_useless_states=False, **names)
