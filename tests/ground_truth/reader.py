"""Runs a step as the user would, and evaluates a printed sentence on that run, reading nothing but its text."""

import inspect
import re

import numpy as np

import iqcpep as iq

ROLES = ("grad", "prox", "project", "lmo")


class NoValue(Exception):
    """The sentence speaks of something that this run does not have, such as a normal outside a set."""


def variables(step):
    return [name for name in inspect.signature(step).parameters if name != "k" and name.split("_")[0] not in ROLES]


class Run:
    """The states of a step from a start, and its calls as (oracle, point, answer). `oracles` may be symbolic."""

    def __init__(self, step, oracles, start):
        self.step, self.oracles, self.states, self.calls = step, oracles, [list(start)], []

    def _oracle(self, parameter):
        role, _, name = parameter.partition("_")
        name = name or next(iter(self.oracles))
        oracle, log = self.oracles[name], self.calls[-1]

        def call(y, size=1):
            if role == "grad":
                log.append((name, y, result := oracle.gradient(y)))
            elif role == "lmo":
                log.append((name, result := oracle.lmo(y), -1 * y))
            else:
                log.append((name, result := oracle.prox(y, size), (y - result) / size))
            return result

        return call

    def advance(self, count):
        parameters, names = inspect.signature(self.step).parameters, variables(self.step)
        for k in range(len(self.calls), count):
            self.calls.append([])
            arguments = {p: self._oracle(p) for p in parameters if p not in names and p != "k"}
            arguments |= dict(zip(names, self.states[k], strict=True)) | ({"k": k} if "k" in parameters else {})
            state = self.step(**arguments)
            self.states.append(list(state) if len(names) > 1 else [state])
        return self


class Sentence:
    """`left`, `right` and `bound` of a result's first line, and what the other lines say."""

    def __init__(self, text):
        self.text, first = text, text.splitlines()[0]
        self.level, self.is_equality = None, False
        if unbounded := re.fullmatch(r"(.*) is unbounded(?: given (.*))?", first):
            self.left, self.right, self.bound = unbounded[1], unbounded[2], float("inf")
            return
        first, *conditions = first.split("   whenever ")
        self.left, rest = first.split(" ≤ ")
        bound, _, self.right = rest.partition(" · ")
        self.bound = float(bound)
        if conditions and (condition := re.fullmatch(r"(.*) ([≤=]) (\S+)", conditions[0])):
            self.right, self.is_equality, self.level = condition[1], condition[2] == "=", float(condition[3])

    @property
    def is_about_rest(self):
        return "rest point" in self.text

    @property
    def needs_feasible_start(self):
        return "the start is feasible" in self.text

    @property
    def assumes_each(self):
        return "each answer at the optimum is zero" in self.text or "any point that lies in" in self.text

    def stars(self, optimum, answers):
        """The stars that the sentence defines, from y* and the oracles' answers there."""
        known = {"y_star": optimum} | {f"u_{name}_star": answer for name, answer in answers.items()}
        for line in self.text.splitlines()[2:]:
            for group in line.strip().split(", and ") if re.match(r"  \w+\* = ", line) else ():
                *names, value = group.split(" = ")
                value = 0 * optimum if value == "0" else eval(python(value), {}, known)
                known |= {name.replace("*", "_star"): value for name in names}
        return known


class Envelope(Sentence):
    """The sentence of a rate."""

    def __init__(self, text):
        self.text = text
        constant, rate = re.match(r"‖y_k - y\*‖ ≤ (\S+) · (\S+)\^k · ‖x_0 - x\*‖", text).groups()
        self.constant, self.rate = float("inf" if constant == "c" else constant), float(rate)

    def state(self, stars):
        """x*."""
        values = eval(python(re.search(r"x\* = (.*)", self.text)[1]), {}, stars)
        return np.array([x + 0 * stars["y_star"] for x in (values if isinstance(values, tuple) else [values])])


def python(formula):
    """A printed formula in Python."""
    formula = re.sub(r"(\w)\*", r"\1_star", formula).replace("'", "_prime").replace("∇", "grad_")
    formula = re.sub(r"(?<![\w.])(\d[\d.]*(?:e[+-]?\d+)?(?:/\d+)?) (?=[A-Za-z‖])", r"\1 * ", formula)
    return re.sub(r"‖([^‖]*)‖²", r"norm2(\1)", formula)


class Reader:
    """The values of a sentence's symbols on one run, or on two. `arithmetic` has `norm2`, `is_same` and `least`."""

    def __init__(self, sentence, question, runs, stars, arithmetic):
        self.sentence, self.question, self.runs, self.arithmetic = sentence, question, runs, arithmetic
        self.chosen, self.places = [], {}
        self.names = dict(stars) | {"norm2": arithmetic.norm2, "min": arithmetic.least}
        classes, oracles = question.classes, runs[0].oracles
        for label, own in [("F", list(classes)), *((name, [name]) for name in classes)]:
            functions = [oracles[name] for name in own if not isinstance(classes[name], iq.Indicator)]
            self.names[f"grad_{label}"] = lambda y, own=own: self._total(self._answer(name, y) for name in own)
            self.names[label] = self.names[f"grad_{label}"]
            if functions and all(classes[name].is_gradient or classes[name].is_set for name in own):
                self.names[label] = lambda y, fs=functions: self._total(f.value(y) for f in fs)
                if f"{label}*" in sentence.text and "y_star" in stars:
                    self.names[f"{label}_star"] = self.names[label](stars["y_star"])

    @staticmethod
    def _total(terms):
        first, *others = terms
        return sum(others, first)

    def _answer(self, name, y):
        """An answer at a point: that of the call there, as the sentence says, or else the oracle's own."""
        line = re.search(rf"(?:vector|subgradient|answer) of {name} is (.*)", self.sentence.text)
        if line and "own call" in line[1] and id(y) in self.places:
            lengths = re.search(r"divided by \(?(.*?)\)?(?:, or else|$)", line[1])
            lengths, (run, step) = [eval(x) for x in lengths[1].split(", ")] if lengths else [1], self.places[id(y)]
            for k in (step, step - 1):  # a call at the iterate, or else the one that produced it
                for oracle, point, answer in reversed(run.calls[k] if 0 <= k < len(run.calls) else []):
                    if oracle == name and (point is y or (k < step and self.arithmetic.is_same(point, y))):
                        return answer / lengths[min(k, len(lengths) - 1)]
        for oracle, point, answer in self.chosen:
            if oracle == name and self.arithmetic.is_same(point, y):
                return answer
        oracle = self.runs[0].oracles[name]
        if line and isinstance(self.question.classes[name], iq.Indicator):
            is_start = "zero at the start" in line[1] and self.arithmetic.is_same(y, self.start)
            answer = self.arithmetic.normal(oracle, y, zero=is_start)
        else:
            answer = oracle.gradient(y)
        self.chosen.append((name, y, answer))
        return answer

    @property
    def start(self):
        """The point that a feasible start puts in every set."""
        run = self.runs[0]
        return run.advance(1).calls[0][0][1] if "feasible: y" in self.sentence.text else run.states[0][0]

    def _point(self, symbol):
        letters, step, prime = re.fullmatch(r"([a-z]+\d?)_(\d+)(_prime)?", symbol).groups()
        run, k, names = self.runs[bool(prime)], int(step), variables(self.question.step)
        channel = int(letters[-1]) - 1 if letters[-1].isdigit() else 0
        point = run.states[k][names.index(letters)] if letters in names else run.advance(k + 1).calls[k][channel][1]
        self.places[id(point)] = run, k
        return point

    def pieces(self, formula):
        """The values whose least a formula is."""
        formula = python(formula)
        if best := re.fullmatch(r"min\(min_k \((.*?)\), (.*)\)|min_k \((.*)\)", formula):
            last = int(re.search(r"k runs from 0 to (-?\d+)", self.sentence.text)[1])
            each = [re.sub(r"_k(?![a-z])", f"_{k}", best[1] or best[3]) for k in range(last + 1)]
            return [self._evaluate(piece) for piece in each + [best[2]] * bool(best[2])]
        return [self._evaluate(formula)]

    def _evaluate(self, formula):
        points = {symbol: self._point(symbol) for symbol in re.findall(r"\b[a-z]+\d?_\d+(?:_prime)?", formula)}
        return eval(formula, {}, self.names | points)
