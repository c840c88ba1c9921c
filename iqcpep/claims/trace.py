"""The symbolic run of a system: what each oracle was asked, and which facts hold between those samples.

The run is in absolute coordinates. Each answer is the one at the optimum plus a free vector, which loses
nothing, and the matrices are applied to that sum. So no equilibrium is assumed: if the method rests at
the optimum, the stars cancel from every sample, and if it does not, they remain as further unknowns.

With draws, the run is a tree. Paths share their samples for as long as they have drawn alike.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from iqcpep.base.algebra import Vector
from iqcpep.base.clock import checkpoint
from iqcpep.base.exact import ONE, Exact, exact
from iqcpep.claims.optimum import ORIGIN, Optimum, Pair, applied, multiple
from iqcpep.claims.samples import Fact as Fact
from iqcpep.claims.samples import Samples
from iqcpep.claims.samples import meets_a_slope as meets_a_slope
from iqcpep.claims.signals import MAX_SOURCES, Source, stars_of, vector
from iqcpep.model.dynamics import REVERSED
from iqcpep.model.oracle_class import OracleClass
from iqcpep.model.system import (
    System,
    is_called,
    output_row,
    ports,
    probabilities,
    query_rows,
    sides,
    start_rows,
    update_rows,
)

MAX_WORK = 2_000_000  # nonzero matrix entries over all steps
MAX_PATHS = 4096  # through the draws; each is walked once for every criterion
Path = tuple[int, ...]


class Call(NamedTuple):
    """The values that a channel sent and received, and the sample that this made."""

    y: Vector
    u: Vector
    oracle: int
    sample: int
    #: For a set, argument - projection, or the vector that an lmo maximizes, per unit of the sample's normal.
    length: Exact = ONE


@dataclass
class _Node:
    """A state, and the step that is taken from it. `waiting` holds the joint channels that lack their points."""

    state: list[Vector]
    inputs: list[Vector]
    answers: list[Vector] = field(default_factory=list)
    calls: dict[int, Call] = field(default_factory=dict)
    waiting: list[int] = field(default_factory=list)


class Trace(Samples):
    """`steps` steps of a system, extended on request by samples at further points.

    If `driven`, the disturbances of those steps are free vectors; otherwise, and after them, they are zero.
    `from_rest` starts at x*. `states` and `calls` are those of one path through the draws, which `paths` changes.
    """

    def __init__(
        self,
        system: System,
        classes: Sequence[OracleClass],
        steps: int,
        optimum: Optimum,
        *,
        paired: bool = False,
        driven: bool = False,
        from_rest: bool = False,
    ) -> None:
        _check_size(system, steps)
        super().__init__(system.oracle_names, classes, optimum, paired)
        self.system, self.steps, self._odds = system, steps, probabilities(system)
        self._oracles = list(map(system.oracle_names.index, system.oracles))
        #: For each search's sample, the signals to which its gradient is orthogonal; the step comes first.
        self.searches: dict[tuple[int, int], list[int]] = {}
        count = 0 if from_rest else system.X0.shape[1]
        self.starts = [self.signals.new(Source("start", f"z{i + 1}")) for i in range(count)]
        self._inputs = {
            path: [
                vector(self.signals.new(Source("input", f"w{i + 1}_{k}", step=k))) for i in range(system.n_disturbances)
            ]
            for k in range(steps if driven else 0)
            for path in self._prefixes(k)
        }
        self._read_stars()
        self._nodes: dict[Path, _Node] = {(): self._node((), list(optimum.state) if from_rest else self._first_state())}
        for oracle, pair in dict.fromkeys(zip(self._oracles, optimum.channels, strict=True)):
            if pair != optimum.samples[oracle] and not self.classes[oracle].is_operator_on_vectors:
                self._sample(oracle, "*", -1, pair)  # at rest, this oracle is asked at several points
        for _ in self.paths():
            pass

    def _prefixes(self, steps: int) -> Iterator[Path]:
        return itertools.product(range(len(self._odds)), repeat=steps)

    def _node(self, path: Path, state: list[Vector]) -> _Node:
        return _Node(state, self._inputs.get(path) or [Vector()] * self.system.n_disturbances)

    def paths(self) -> Iterator[Exact]:
        """Follow each path in turn, and yield its probability. Afterwards the first is followed again."""
        for path in self._prefixes(self.steps):
            self.follow(path)
            yield math.prod((self._odds[outcome] for outcome in path), start=ONE)
        self.follow((0,) * self.steps)

    def follow(self, path: Path) -> None:
        """Make `states` and `calls` those of one path, running the steps that no other path has run."""
        if path == getattr(self, "path", None):
            return
        self.path: Path = path
        self._line, self.calls = [self._nodes[()]], dict[tuple[int, int], Call]()  # by (step, channel)
        for k in range(self.steps):
            checkpoint()
            node, longer = self._line[k], path[: k + 1]
            for channel in reversed(range(self.system.n_channels)):
                self.call(k, channel)
            if longer not in self._nodes:
                state = self._apply(update_rows(self.system, self.entry(k)), node.state + node.answers)
                self._nodes[longer] = self._node(longer, self._disturbed("Bw", self.entry(k), node, state))
            self._line.append(self._nodes[longer])
        self.states = [node.state for node in self._line]
        self.calls |= {(self.steps, i): call for i, call in sorted(self._line[-1].calls.items())}

    def entry(self, k: int) -> int:
        """The entry of the schedules for step k of this path. Calls are read from that of the first outcome."""
        return k * len(self._odds) + (self.path[k] if k < self.steps else 0)

    def _first_state(self) -> list[Vector]:
        rows, free = start_rows(self.system), list(map(vector, self.starts))
        if self.system.absolute:
            return self._apply(rows, [z + star for z, star in zip(free, self.optimum.start(self.system), strict=True)])
        return [x + star for x, star in zip(self._apply(rows, free), self.optimum.state, strict=True)]

    def _apply(self, rows: Sequence[Vector], values: Sequence[Vector]) -> list[Vector]:
        def one(row: Vector) -> Vector:
            if len(row.terms) == 1 and ONE in row.terms.values():
                return values[next(iter(row.terms))]
            return self.signals.settled(applied(row, values))

        return list(map(one, rows))

    def inputs(self, k: int) -> list[Vector]:
        """The disturbances of step k."""
        return self._line[k].inputs

    def _disturbed(
        self, key: str, entry: int, node: _Node, values: Sequence[Vector], rows: slice = slice(None)
    ) -> list[Vector]:
        """Some values, plus what these rows of a matrix make of the disturbances."""
        if not any(node.inputs):
            return list(values)
        pushes = (applied(row, node.inputs) for row in ports(self.system).rows(key, entry)[rows])
        return [self.signals.settled(value + push) for value, push in zip(values, pushes, strict=True)]

    def output(self, name: str | None, k: int) -> Vector:
        """The value of a named output at step k."""
        return self._apply([output_row(self.system, name, k)], self.states[k])[0]

    def call(self, k: int, channel: int) -> Call:
        """What a channel sends and receives at step k, which may be the step after the last."""
        node, entry = self._line[k], k * len(self._odds)
        while channel not in node.calls:
            self._next_call(k, entry, node)
            self._place_joint_calls(k, entry, node)
        if (k, channel) not in self.calls:
            self.calls |= {(k, i): call for i, call in sorted(node.calls.items())}
        return node.calls[channel]

    def _place_joint_calls(self, k: int, entry: int, node: _Node) -> None:
        """Take the sample of each joint channel whose point the answers so far determine."""
        for own in list(node.waiting):
            if max(query_rows(self.system, entry)[own].terms, default=0) < len(node.state) + len(node.answers):
                node.waiting.remove(own)
                oracle, pair = self._oracles[own], Pair(self._sent(entry, node, own), node.answers[own])
                index = self._solved(oracle, self._name(k, own), k, pair, self.optimum.channels[own], self._side(own))
                node.calls[own] = Call(pair.point, pair.answer, oracle, index)

    def _name(self, k: int, channel: int) -> str:
        return f"y{channel + 1 if self.system.n_channels > 1 else ''}_{k}"

    def _side(self, channel: int) -> int:
        """The side that a channel asks, or 0 where the conditions tell none apart."""
        rules = self.classes[self._oracles[channel]].rules.values()
        return sides(self.system)[channel] * any(rule.across is not None for rule in rules)

    def _sent(self, entry: int, node: _Node, channel: int) -> Vector:
        """A channel's y, from the answers so far."""
        known, row = node.state + node.answers, query_rows(self.system, entry)[channel]
        own = self._apply([row.without(len(known))], known)
        return self._disturbed("Dyw", entry, node, own, slice(channel, channel + 1))[0]

    def _next_call(self, k: int, entry: int, node: _Node) -> None:
        system, channel = self.system, len(node.answers)
        oracle, kind, centre, name = (
            self._oracles[channel],
            system.kinds[channel],
            self.optimum.channels[channel],
            self._name(k, channel),
        )
        if not is_called(system, entry, channel):
            call = Call(Vector(), Vector(), oracle, 0)
        elif kind == "joint":
            node.waiting.append(channel)
            node.answers.append(centre.answer + vector(self.signals.new(Source("joint", name, oracle, step=k))))
            return
        elif kind == "search":
            call = self._search(oracle, self._sent(entry, node, channel), name, k, entry, node)
        else:
            argument = self._sent(entry, node, channel)
            unseen = centre.answer if self.optimum.assumed else Vector()  # by matrices that act on deviations
            if kind in REVERSED:
                length = (self.classes[oracle].is_set and multiple(stars_of(argument + unseen), centre.answer)) or ONE
                index = self._invert(oracle, (argument + unseen) / length, name, k, centre, self._side(channel))
                call = Call(argument, self.samples[oracle][index].absolute.point, oracle, index, length)
            else:
                feedthrough = query_rows(system, entry)[channel].coefficient(system.n_states + channel)
                index, length = self.ask(
                    oracle, argument - unseen * feedthrough, name, k, feedthrough, centre, self._side(channel)
                )
                pair = self.samples[oracle][index].absolute
                call = Call(pair.point, pair.answer * length - unseen, oracle, index, -feedthrough * length)
        node.calls[channel] = call
        node.answers.append(call.u)

    def _invert(self, oracle: int, answer: Vector, name: str, k: int, centre: Pair, side: int) -> int:
        """The sample of a point at which an oracle gives this answer; for a set, at which this vector is normal."""
        answer, cls = self.signals.settled(answer), self.classes[oracle]
        if cls.is_linear:
            move = (answer - centre.answer) / exact(cls.slopes[0])
        else:
            move = vector(
                self.signals.new(Source("lmo", name, oracle, self.signals.of(answer - centre.answer), step=k))
            )
        return self._solved(oracle, name, k, Pair(self.signals.settled(centre.point + move), answer), centre, side)

    def _search(self, oracle: int, base: Vector, name: str, k: int, entry: int, node: _Node) -> Call:
        assert self.system.directions is not None
        cls = self.classes[oracle]
        if len(self.classes) > 1 or not cls.is_gradient or self.paired:
            raise ValueError("a line or span search needs a single oracle, the gradient of a function")
        known = node.state + node.answers + [Vector()] * (self.system.n_channels - len(node.answers)) + node.inputs
        directions = list(map(self.signals.of, self._apply(self.system.directions.exact(entry).rows, known)))
        argument = self.signals.of(base - self.optimum.samples[oracle].point)
        step = self.signals.new(Source("search", name, oracle, argument, step=k))
        point = self.signals.settled(base + vector(step))
        index = self._answers[oracle, point, None, 0] = self.ask(oracle, point, name, k + 1)[0]
        self.searches[oracle, index] = [step, *directions]
        for j, direction in enumerate(self.searches[oracle, index]):
            self.statements[Fact(oracle, "search", index, j)] = vector(self.samples[oracle][index].u) @ vector(
                direction
            )
        if cls.slopes[0] < 0 and not self.optimum.assumed:  # without convexity, a level tangent is not yet a descent
            before = self.probe(oracle, base, f"base_{k}", k)
            self.statements[Fact(oracle, "search descent", before, index)] = self.gap(oracle, before) - self.gap(
                oracle, index
            )
        return Call(base, vector(step), oracle, index)

    def sample_centres(self) -> None:
        """Add each linear operator's samples at rest, once a star of theirs has failed to cancel."""
        operators = (i for i, oracle in enumerate(self._oracles) if self.classes[oracle].is_operator_on_vectors)
        left = list(dict.fromkeys((self._oracles[i], self.optimum.channels[i], self._side(i)) for i in operators))
        while found := [(o, pair, side) for o, pair, side in left if not pair.stars.isdisjoint(self.signals.stars)]:
            for oracle, pair, side in found:
                left.remove((oracle, pair, side))
                self._sample(oracle, "*", -1, pair, ORIGIN, side)


def _check_size(system: System, steps: int) -> None:
    if steps * system.n_channels > MAX_SOURCES:
        raise ValueError(f"N x oracle calls per step is limited to {MAX_SOURCES}; lower N")
    if (outcomes := len(probabilities(system))) ** steps > MAX_PATHS:
        raise ValueError(
            f"{steps} steps with {outcomes} outcomes each have more than {MAX_PATHS} paths, the limit; lower N"
        )
    work, entries, period = 0, steps * outcomes, system.period
    for k in range(min(entries, period or entries)):
        work += sum(map(np.count_nonzero, system.matrices(k))) * len(range(k, entries, period or entries))
        if work > MAX_WORK:
            raise ValueError(f"N x nonzero matrix entries is limited to {MAX_WORK}; lower N")
