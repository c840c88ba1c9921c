"""The horizons of a curve share their posing, and are still the claims that separate calls pose."""

import pytest
from support import F10

import iqcpep as iq
from iqcpep import methods
from iqcpep.posing import questions
from iqcpep.statement import sentence

HORIZONS = range(1, 7)
#: Each with the number of optima that are sought for the six horizons.
SYSTEMS = {
    "constant": (methods.triple_momentum(1, 10), 1),
    "rounded": (iq.System([[1 + 0.1, -0.1], [1, 0]], [-0.1, 0], [1, 0]), 1),
    "varying": (methods.item(1, 10), 2),
    "rounded from step 3": (iq.System(lambda k: [[1 + 2e-16 * (k > 2)]], -0.1, 1), 6),
    "leaves from step 3": (iq.System(lambda k: [[1 - 0.1 * (k > 2)]], -0.1, 1), 6),
}


@pytest.mark.parametrize("criterion", [{}, {"measure": "function_gap"}, {"relative_error": 0.1}], ids=str)
@pytest.mark.parametrize("name", SYSTEMS)
def test_each_horizon_is_posed_as_it_is_alone(name, criterion, monkeypatch):
    (system, count), choose, calls = SYSTEMS[name], questions.choose, []
    alone = [questions.pose_claim(system, F10, N, **criterion) for N in HORIZONS]
    monkeypatch.setattr(questions, "choose", lambda *args, **options: calls.append(args) or choose(*args, **options))
    for shared, own in zip(questions.pose_claims(system, F10, HORIZONS, **criterion), alone, strict=True):
        assert shared.optimum == own.optimum
        assert shared.run.trace.signals.meanings == own.run.trace.signals.meanings
        assert sentence.statement(shared, 1.0) == sentence.statement(own, 1.0)
    assert len(calls) == count
