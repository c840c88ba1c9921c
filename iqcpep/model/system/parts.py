"""What the library reads off a system: its schedules, its exact rows, and what is not public."""

from __future__ import annotations

from collections.abc import Mapping

from iqcpep.base.algebra import Vector
from iqcpep.base.exact import Exact
from iqcpep.base.matrix import Matrix
from iqcpep.model import bridge
from iqcpep.model.ports import Ports
from iqcpep.model.schedule import Schedule
from iqcpep.model.system.definition import System
from iqcpep.model.terms import Given


def feedback_sign(system: System, sign: int | None) -> int:
    """The sign in y = G(sign · φ(y)): the one asked for, or else the system's own."""
    return system._sign if sign is None else bridge.checked_sign(sign)


def schedules(system: System) -> dict[str, Schedule]:
    """A, B, C and D as schedules, whether they vary or not."""
    return {"A": system._A, "B": system._B, "C": system._C, "D": system._D}


def ports(system: System) -> Ports:
    """How disturbances enter, and performance signals leave."""
    return system._ports


def without_ports(system: System) -> System:
    """The loop alone, with no disturbance and no performance signal."""
    if not system._ports.schedules:
        return system
    labels = {key: names for key, names in system.labels.items() if key not in ("disturbances", "performance")}
    return system.replace(Bw=None, Dyw=None, Cz=None, Dzu=None, Dzw=None, labels=labels)


def available_steps(system: System, count: int) -> int:
    """How many of the first `count` steps there are; after one period they only repeat."""
    count = min(count, system.period or count)
    return system._entries(count)


def has_queries(system: System, k: int) -> bool:
    """Whether C_k and D_k are given, as they may be for the step after the last."""
    return system._C.has(k) and system._D.has(k)


def ends_on_a_call(system: System, k: int) -> bool:
    """Whether the sequence that is measured by default is an implicit query, so that y_k is not C_k x_k."""
    return system.output is None and has_queries(system, k) and bool(system.feedthrough(k)[0].any())


# The exact rows. Their atoms number the vectors of (x, u), or of z for the start.


def start_rows(system: System) -> list[Vector]:
    """X0."""
    return system._X0.rows


def update_rows(system: System, k: int) -> list[Vector]:
    """[A_k, B_k]."""
    return system._A.exact(k).beside(system._B.exact(k))


def query_rows(system: System, k: int) -> list[Vector]:
    """[C_k, D_k]."""
    system.feedthrough(k)
    return system._C.exact(k).beside(system._D.exact(k))


def output_row(system: System, output: str | None, k: int) -> Vector:
    """The row of `System.row`."""
    output = output or system.output
    return (system._C if output is None else system._outputs[output]).exact(k).rows[0]


def start_matrix(system: System) -> Matrix:
    """X0, exactly."""
    return system._X0


def has_free_start(system: System) -> bool:
    """Whether X0 is the identity."""
    n = system.n_states
    return system.X0.shape == (n, n) and all(row == Vector.of(i) for i, row in enumerate(start_rows(system)))


def named_schedules(system: System) -> dict[str, Schedule]:
    """Every schedule of a system, by name."""
    directions = {key: own for key, own in (("directions", system.directions), ("active", system._active)) if own}
    outputs = {f"output {name}": rows for name, rows in system.outputs.items()}
    return schedules(system) | directions | outputs | system._ports.schedules


def probabilities(system: System) -> tuple[Exact, ...]:
    """Those of a step's outcomes. Each schedule has that many entries for a step."""
    return system._draws


def sides(system: System) -> tuple[int, ...]:
    """The side of its oracle that each channel asks."""
    return system._sides


def is_called(system: System, k: int, channel: int) -> bool:
    """Whether a channel asks its oracle at entry k. If not, it receives zero."""
    return system._active is None or bool(system._active[k][0, channel])


def has_setup(system: System) -> bool:
    """Whether some channels are called in some steps only."""
    return system._active is not None and not system._active.is_constant


def objective(system: System) -> Mapping[str, Exact] | None:
    """The weights of the oracles in the objective, if the user gave them."""
    return system._objective


def named_points(system: System) -> tuple[str, ...]:
    """The names that a Python step gave to points inside it. They are its performance signals."""
    return system.labels.get("performance", ()) if system.absolute else ()


def check_is_plain(system: System, what: str) -> None:
    """Refuse a step that holds more than its matrices say, for an analysis that reads only those."""
    extras = {
        "draws": len(system._draws) > 1,
        "hypotheses of its own": bool(assumed(system, 1)),
        "a set-up, or calls that it leaves out": system._active is not None,
    }
    if found := [name for name, is_there in extras.items() if is_there]:
        raise ValueError(f"{what} is not available for a step with {found[0]}; use finite_bound")


def assumed(system: System, steps: int) -> list[Given]:
    """The hypotheses that so many steps state."""
    return [given for k in range(steps) for given in system._assumed(k)] if system._assumed else []
