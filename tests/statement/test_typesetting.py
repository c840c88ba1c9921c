"""Results in a notebook, and the Lyapunov function as a formula."""

import re

import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser
from support import F10, SMOOTH, Kinked

import iqcpep as iq
from iqcpep import methods
from iqcpep.expr import gap, output

HB = methods.heavy_ball(1, 10)
RESULTS = {
    "bound": (lambda: iq.finite_bound(HB, F10, 12), r"\|y_{12} - y^\star \|^2 \le"),
    "infinite": (lambda: iq.finite_bound(HB, SMOOTH, 1, initial="gradient_norm"), r"\text{ is unbounded given }"),
    "radius": (lambda: iq.finite_bound(HB, F10, 1, radius=2, measure="gradient_norm"), r"\nabla f(y_{1})"),
    "certificate": (lambda: iq.finite_bound(HB, F10, 1, paired=True).certificate, r"y_{1}'"),
    "proof": (lambda: iq.finite_bound(HB, F10, 1).proof(), r"\mathrm{cyclic}_{f}"),
    "rate": (lambda: iq.asymptotic_rate(HB, F10, 1), r"^k \cdot"),
    "lyapunov": (lambda: iq.asymptotic_rate(HB, F10, 2).lyapunov, r"V_{k} ="),
    "noise": (lambda: iq.noise_gain(HB, F10, window=1), r"\mathrm{RMS}"),
    "margin": (lambda: iq.stability_margin(iq.System(0.5, -1, 1), window=1), r"K_{\max}"),
    "potential": (lambda: iq.check_potential(HB, F10, gap(output(0)), gap(output(1))), r"f(y_{1})"),
    "design": (lambda: iq.design.optimal_method(F10, 2), r"\|y_{2} - y^\star \|^2"),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_is_typeset(name):
    make, expected = RESULTS[name]
    result = make()
    assert expected in result._repr_latex_()
    assert result._repr_latex_().isascii()
    formulas = re.fullmatch(
        r"<div>\$\$\\begin\{array\}\{l\}(.*)\\end\{array\}\$\$</div><pre>.*", result._repr_html_(), re.S
    )[1]
    for line in formulas.split(r" \\ "):
        MathTextParser("path").parse("$" + line.replace(r"\le ", r"\leq ").replace(r"\ge ", r"\geq ") + "$")


def test_a_name_stays_text():
    bound = iq.finite_bound(HB.replace(name=r"$$ } \input{x} <b>"), F10, 1)
    assert r"\$\$ \} \textbackslash{}input\{x\}" in bound._repr_latex_()
    assert "<b>" not in bound._repr_html_()
    assert "input" not in bound._repr_html_().partition("<pre>")[0]


def test_the_printed_lyapunov_function_is_the_one_that_is_called():
    lyapunov, f = iq.asymptotic_rate(HB, F10, 2).lyapunov, Kinked(1, 10, 2, seed=4)
    run = iq.simulate(HB, f, np.random.default_rng(0).standard_normal((2, 2)), 2)
    formula = " ".join(str(lyapunov).partition("\n  states")[0].split()).removeprefix("V_k = ").replace("{k+1}", "next")
    formula = re.sub(r"<(\w+), (\w+)>", r"* \1 @ \2", re.sub(r"‖(\w+)‖²", r"<\1, \1>", formula)).replace(" p_", " * p_")
    p = [f.value(y) - y @ y / 2 - (u - y) @ (u - y) / 18 for y, u in zip(run.y, run.u, strict=False)]
    names = dict(zip(("x1_k", "x2_k", "u_k", "u_next", "p_k", "p_next"), (*run.x[0], *run.u, *p), strict=True))
    assert eval(formula, names) == pytest.approx(lyapunov(run, f)[0], rel=1e-3)
    assert "array" not in repr(lyapunov)
