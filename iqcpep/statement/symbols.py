"""A claim's criteria as formulas that are true to the letter: each vector less the star that it is measured from."""

from __future__ import annotations

from collections.abc import Callable

from iqcpep.base.algebra import Scalar, Vector
from iqcpep.base.exact import ONE, ZERO, Exact
from iqcpep.claims.claim import Claim
from iqcpep.claims.optimum import Y_STAR, applied
from iqcpep.model import terms as expr
from iqcpep.model.system import System, has_free_start, named_points, probabilities, start_rows
from iqcpep.statement.formulas import combination, formula, number

MAX_NAMED = 4  # starting points whose distances are written out one by one


def state_names(system: System) -> list[str] | None:
    """The names of a step's variables, which are its outputs; None for a system that has no such names."""
    rows = {name: schedule.exact(0).rows[0] for name, schedule in system.outputs.items() if schedule.is_constant}
    names = [next((name for name, row in rows.items() if row == Vector.of(i)), "") for i in range(system.n_states)]
    return names if system.absolute and all(names) else None


def unused(letter: str, system: System) -> str:
    """The letter for a kind of signal; a word in its place if an output has taken that letter."""
    is_taken = any(name.rstrip("0123456789") == letter for name in (*system.outputs, *named_points(system)))
    return (
        {"y": "query", "u": "answer", "x": "state", "w": "disturbance", "z": "performance"}[letter]
        if is_taken
        else letter
    )


def point_name(system: System, index: int) -> str:
    """What a point that a step has named is called. A name that could be misread gives way to its number."""
    names = named_points(system)
    is_clear = names[index].isascii() and names[index].isidentifier() and names.count(names[index]) == 1
    return names[index] if is_clear and names[index] not in system.outputs else f"point{index + 1}"


def start_letter(system: System) -> str:
    """The letter for the free vectors of the start: z, unless there are performance signals."""
    return "ζ" if system.n_performance else "z"


def whole_name(system: System) -> str:
    """What the whole state is called, or the one starting point: x, unless that is a different output."""
    if "x" not in system.outputs:
        return "x"
    start = applied(system.outputs["x"].exact(0).rows[0], start_rows(system))
    return "x" if system.X0.shape[1] == 1 and start == Vector.of(0) else "start"


class Symbols:
    """The names in one claim's formulas. `stars` collects those that were used, with their values."""

    def __init__(self, claim: Claim) -> None:
        self.claim, self.run, self.system = claim, claim.run, claim.system
        self.variables = state_names(claim.system)
        self.stars: dict[str, Vector] = {}
        #: The name of the sum of the oracles.
        names = claim.system.oracle_names
        self.objective = combination((weight, names[oracle]) for oracle, weight in claim.weights.items())
        self.total = self.objective if self.objective in names else f"({self.objective})" if "F" in names else "F"
        #: A whole loop has one step, which its names leave out.
        self._has_steps = not (claim.is_absolute and claim.N == 1)
        #: What is written for a step, and the steps that have been written.
        self.written: Callable[[int], str] = str
        self.steps: set[int] = set()

    def query(self, channel: int) -> str:
        """The name of what a channel sends."""
        return unused("y", self.system) + str(channel + 1) * (self.system.n_channels > 1)

    @property
    def sequence(self) -> str:
        """The name of the sequence that is measured."""
        claim, named = self.claim, self.claim.output or self.system.output
        if named or claim.measures_a_call(claim.N):
            return named or "y"
        last = max(claim.N - 1, 0)
        return "Cx" if self.system.feedthrough(last)[0, 0] else "y"

    def _letters(self, term: expr.Signal) -> str:
        if isinstance(term, expr.Disturbance):
            return unused("w", self.system) + str(self.run.port(term) + 1) * (self.system.n_disturbances > 1)
        if isinstance(term, expr.Performance) and named_points(self.system):
            return point_name(self.system, self.run.port(term))
        if isinstance(term, expr.Performance):
            return unused("z", self.system) + str(self.run.port(term) + 1) * (self.system.n_performance > 1)
        if isinstance(term, expr.Output):
            name, points = term.name or self.sequence, named_points(self.system)
            return point_name(self.system, points.index(name)) if name in points else name
        if isinstance(term, expr.State):
            return (
                self.variables[term.index]
                if self.variables
                else f"{unused('x', self.system)}{str(term.index + 1) * (self.system.n_states > 1)}"
            )
        if isinstance(term, expr.Answer):
            return f"{unused('u', self.system)}{str(term.channel + 1) * (self.system.n_channels > 1)}"
        return self.query(term.channel)

    def answer(self, oracle: str | None, point: str) -> str:
        """The answer of an oracle, or of the objective, at a point."""
        classes = [self.claim.classes[index] for index in self.run.oracles(oracle)]
        return "∇" * all(cls.is_gradient or cls.is_set for cls in classes) + f"{oracle or self.total}({point})"

    def name(self, term: expr.Term, prime: str = "") -> str:
        """A term's absolute value; with a prime, in the second run."""
        if isinstance(term, expr.Gradient):
            return self.answer(term.oracle, self.point(term.point, prime))
        if isinstance(term, expr.Prox):
            return f"prox({number(term.size)} {term.oracle or self.total}, {self.point(term.point, prime)})"
        if isinstance(term, expr.Start):
            return f"{start_letter(self.system)}{term.index + 1}{prime}"
        if isinstance(term, expr.Absolute):
            return self.name(term.signal, prime) if term.signal else Y_STAR
        if isinstance(term, expr.Auxiliary):
            return self._of_a_call("s", term) + prime
        assert isinstance(term, expr.Signal)
        self.steps.add(k := self.run.step_of(term))
        return self._letters(term) + f"_{self.written(k)}" * (self._has_steps or k > 0) + prime

    def _star(self, term: expr.Term) -> str:
        star, optimum = self.run.read(term).star, self.claim.optimum
        if isinstance(term, expr.Gradient):
            return self.answer(term.oracle, "y*")
        if isinstance(term, expr.Prox):
            return "y*"
        if isinstance(term, expr.Start):
            letters = f"{start_letter(self.system)}{term.index + 1}"
        else:
            assert isinstance(term, expr.Signal)
            letters = self._letters(term)
        is_optimum = star == optimum.point
        if is_optimum and isinstance(term, expr.Query) and optimum.kind != "rest":
            return "y*"
        name = f"{letters}*" if letters != "y" or is_optimum else "y_rest"
        self.stars[name] = star
        return name

    def _measured(self, vector: Vector) -> list[tuple[Exact, str]]:
        """The terms of a vector, then their stars; those of equal value are added up."""
        terms = [(c, self.name(term)) for term, c in vector.terms.items()]
        if self.claim.paired:
            return terms + [(-c, self.name(term, "'")) for term, c in vector.terms.items()]
        weights: dict[Vector, tuple[expr.Term, Exact]] = {}
        for term, c in vector.terms.items():
            reading = self.run.read(term)
            if reading.star or (reading.is_point and not isinstance(term, expr.Gradient | expr.Performance)):
                first, weight = weights.get(reading.star, (term, ZERO))
                weights[reading.star] = first, weight + c
        return terms + [(-weight, self._star(term)) for term, weight in weights.values() if weight]

    def vector(self, vector: Vector) -> str:
        """A vector, measured from the optimum."""
        return combination(self._measured(vector))

    def point(self, point: Vector, prime: str = "") -> str:
        """A point, as `Run.position` reads it."""
        terms: list[tuple[Exact, str]] = []
        for term, c in point.terms.items():
            is_measured = isinstance(term, expr.Answer) and not self.claim.paired
            terms += self._measured(Vector([(term, c)])) if is_measured else [(c, self.name(term, prime))]
        lack = self.run.lack(point) if self.claim.optimum.point else ZERO
        return combination([*terms, (lack, Y_STAR)] if lack else terms)

    def _of_a_call(self, letter: str, term: expr.Potential | expr.Auxiliary) -> str:
        """A part of the sample that a channel takes at a step, as a Lyapunov function names it."""
        self.steps.add(term.step)
        return f"{letter}{str(term.channel + 1) * (self.system.n_channels > 1)}_{self.written(term.step)}"

    def _value(self, term: expr.Gap | expr.Potential) -> str:
        if isinstance(term, expr.Potential):
            return self._of_a_call("p", term)
        function, point = term.oracle or self.total, self.point(term.point)
        is_whole = term.oracle is None or self.claim.weights == self.run.oracles(term.oracle)
        is_least = is_whole and self.claim.optimum.kind != "rest"
        return f"({function}({point}) - {function}{'*' if is_least else '(y*)'})"

    def form(self, form: Scalar) -> str:
        """A quadratic expression."""
        text = formula(form, self.vector, self._value)
        is_one_value = not form.products and list(form.values.terms.values()) == [ONE]
        return text[1:-1] if is_one_value and text.startswith("(") else text

    def _mean(self, text: str) -> str:
        return f"E[{text}]" if len(probabilities(self.system)) > 1 and text else text

    def hypothesis(self, given: expr.Given) -> str:
        """A further hypothesis, with each term on the side where it is positive."""
        if isinstance(given, expr.Inside):
            return f"{self.point(given.point)} lies in {given.oracle or 'every set'}"

        def positive_part(form: Scalar) -> Scalar:
            values = Vector(term for term in form.values.terms.items() if term[1] > 0)
            return Scalar(
                tuple(product for product in form.products if product[0] > 0), values, max(form.constant, ZERO)
            )

        less, more = (self.form(positive_part(form)) for form in (-given.form, given.form))
        return f"{more} = {less}" if given.is_equality else f"{less} ≤ {more}"

    def measure(self) -> str:
        """The left side."""
        claim = self.claim
        if claim.measure == "output_energy":
            z, signals = unused("z", self.system), expr.terms_in(*claim.criteria.pieces[0].vectors)
            is_moved = any(self.run.read(term).star for term in signals)
            other = f" - {z}_k'" if claim.paired else f" - {z}*" * is_moved
            return self._mean(f"Σ_k ‖{z}_k{other}‖²")
        pieces = [self._mean(self.form(piece)) for piece in claim.criteria.pieces]
        if not (isinstance(claim.measure, str) and claim.measure.startswith("best")):
            return pieces[0] if len(pieces) == 1 else f"min({', '.join(pieces)})"
        (term,) = claim.point(claim.N, claim.measure).terms
        last, every = self.name(term), f"{self._letters(term)}_k"
        if claim.best_among_queries and self.system.output and not claim.at_query:
            return f"min(min_k ({pieces[-1].replace(last, 'query_k')}), {pieces[-1]})"
        return f"min_k ({pieces[-1].replace(last, every)})"

    @property
    def starting_variables(self) -> list[int] | None:
        """For a step, the variable that holds each free vector of the start, if each has one."""
        rows, optimum = start_rows(self.system), self.claim.optimum
        if not self.variables or self.system.X0.shape[1] > MAX_NAMED:
            return None
        stars = optimum.start(self.system)
        holders = [rows.index(Vector.of(j)) for j in range(len(stars)) if Vector.of(j) in rows]
        return holders if [optimum.state[i] for i in holders] == stars else None

    @property
    def starts_from_one_point(self) -> bool:
        """Whether the first state is made of copies of one point and of zeros, and x* likewise of y*."""
        rows, optimum = start_rows(self.system), self.claim.optimum
        if self.system.X0.shape[1] > 1 or not any(rows) or not set(rows) <= {Vector(), Vector.of(0)}:
            return False
        return optimum.state == tuple(optimum.point if row else Vector() for row in rows)

    def initial(self) -> str:
        """The right side; empty if there is no initial condition."""
        claim, other = self.claim, "_0'" if self.claim.paired else "*"
        if claim.initial == "input_energy":
            return self._mean(f"Σ_k ‖{unused('w', self.system)}_k‖²")
        if claim.initial != "distance":
            text = self.form(claim.criteria.initial) if claim.initial != "feasible" else ""
            if not isinstance(claim.initial, str):
                return self._mean(text if claim.criteria.initial != Scalar() else "")
            return f"({text})" if claim.initial == "function_gap" else text
        if holders := self.starting_variables:
            text = " + ".join(self.form(expr.norm2(expr.x(0, i))) for i in holders)
            return f"({text})" if len(holders) > 1 else text
        if has_free_start(self.system) or (self.starts_from_one_point and not self.variables):
            return f"‖{whole_name(self.system)}_0 - {whole_name(self.system)}{other}‖²"
        z = start_letter(self.system)
        return f"‖{z} - {z}'‖²" if claim.paired else f"‖{z} - {z}*‖²" if self.system.absolute else f"‖{z}‖²"
