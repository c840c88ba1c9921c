"""Runs a single-gradient system on a real function, as a `method=` of `scipy.optimize.minimize`."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from iqcpep.base import checks
from iqcpep.base.types import Array
from iqcpep.model.schedule import TooShortError
from iqcpep.model.simulate import advance, as_oracles
from iqcpep.model.system import as_system


def minimizer(system: Any, *, output: str | None = None) -> Callable[..., OptimizeResult]:
    """A method for `scipy.optimize.minimize` that starts the system at rest and returns its `output`.

    It needs `jac`. Its options are `maxiter` (default 1000, or the system's own length) and `gtol` or
    `tol` (default 0), a gradient norm at the output below which it stops early.
    """
    system = as_system(system)
    if len(system.oracle_names) > 1 or "lmo" in system.kinds:
        raise ValueError(f"a minimizer needs a system with one oracle, a gradient; got {system}")
    output = output and checks.choice("output", output, system.outputs)
    rest = (system if system.X0.shape[1] == 1 else system.at_rest()).X0

    def method(
        fun: Callable[..., float],
        x0: Array,
        args: tuple[Any, ...] = (),
        jac: Any = None,
        callback: Any = None,
        maxiter: int = 1000,
        gtol: float | None = None,
        tol: float = 0.0,
        **others: Any,
    ) -> OptimizeResult:
        if not callable(jac):
            raise ValueError("this method needs the gradient: pass jac=")
        if others.get("bounds") is not None or others.get("constraints"):
            raise ValueError("this method takes no bounds and no constraints")
        for key in others:
            checks.choice("option", key, ("maxiter", "gtol", "hess", "hessp", "bounds", "constraints", "disp"))
        limit, result = tol if gtol is None else gtol, OptimizeResult(nit=0, njev=0, nfev=0, status=0)

        def gradient(y: Array) -> Array:
            result.njev += 1
            return np.asarray(jac(y, *args), dtype=float)

        def value(y: Array) -> float:
            result.nfev += 1
            return float(fun(y, *args))

        oracles = as_oracles(system, SimpleNamespace(gradient=gradient, value=value))
        state = rest * checks.array("x0", x0).ravel()
        result.x, result.message = system.row(output, 0) @ state, "all steps were taken"
        for k in range(checks.integer("maxiter", maxiter)):
            try:
                state, _, u = advance(system, oracles, k, state)
                result.x, result.nit = system.row(output, k + 1) @ state, k + 1
                if callback and "intermediate_result" in inspect.signature(callback).parameters:
                    callback(intermediate_result=OptimizeResult(x=result.x.copy(), fun=value(result.x)))
                elif callback:
                    callback(result.x.copy())
            except TooShortError:
                break
            except StopIteration:
                result.update(status=99, message="the callback raised StopIteration")
                break
            if not np.isfinite(state).all():
                result.update(status=3, message="the iterates diverged")
                break
            if np.linalg.norm(u[0]) < limit and np.linalg.norm(gradient(result.x)) < limit:
                break
        result.update(fun=value(result.x), jac=gradient(result.x))
        if limit and not result.status:
            reached = np.linalg.norm(result.jac) < limit
            result.update(
                status=int(not reached), message=f"the gradient norm is {'' if reached else 'not '}under the tolerance"
            )
        result.success = result.status == 0
        return result

    return method
