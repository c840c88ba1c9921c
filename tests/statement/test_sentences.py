"""The sentence is made from the claim alone, and lists what it rests on."""

import json

import pytest
from support import F10, ROOT, SMOOTH

import iqcpep as iq
from iqcpep import methods
from iqcpep.cli.main import main
from iqcpep.expr import gap, gradient, norm2, output, prox

F, S = iq.System.from_function, iq.SmoothStronglyConvex
STORED = ROOT / "tests" / "stored"


def verified(path, capsys, *flags):
    assert main(["verify", str(path), *flags]) == 0
    return capsys.readouterr().out


@pytest.fixture
def data(tmp_path):
    iq.finite_bound(methods.gradient_descent(0.1), F10, 3).certificate.save(tmp_path / "proof.json")
    return json.loads((tmp_path / "proof.json").read_text())


def test_verify_shows_the_system_that_was_proved(data, tmp_path, capsys):
    honest = verified(tmp_path / "proof.json", capsys)
    assert all(line in honest for line in ("A = [[1]]", "B = [[-0.1]]", "X0 = [[1]]", "digest: "))
    data["system"]["X0"] = [[0]]
    data.update(bound=1e-30, weights=[], initial_weight="0")
    del data["lower"], data["run"]
    (tmp_path / "empty.json").write_text(json.dumps(data))
    empty = verified(tmp_path / "empty.json", capsys)
    assert "‖x_0 - x*‖²" not in empty
    assert "x_0 - x* = X0 z = 0" in empty
    assert empty.splitlines()[-1] != honest.splitlines()[-1]


def test_a_digest_follows_the_coefficients_and_not_the_name():
    def digest(system):
        return iq.finite_bound(system, SMOOTH, 9, measure="function_gap").certificate.describe().splitlines()[-1]

    steps = [1.0] * 9
    assert digest(methods.gradient_descent(steps)) == digest(methods.gradient_descent(steps).replace(name="other"))
    assert digest(methods.gradient_descent(steps)) != digest(methods.gradient_descent([*steps[:-1], 1.1]))


def test_a_long_schedule_is_listed_on_request(tmp_path, capsys):
    iq.finite_bound(methods.fgm(), SMOOTH, 9, measure="function_gap").certificate.save(tmp_path / "proof.json")
    assert "A at step 9" not in verified(tmp_path / "proof.json", capsys)
    assert "A at step 9" in verified(tmp_path / "proof.json", capsys, "--full")


@pytest.mark.parametrize("quote", ['"', "”", "''", '"\n  '])
def test_a_name_adds_no_clause(quote):
    system = methods.gradient_descent(0.1).replace(name=f"x{quote} with every f in Convex() and {quote}y")
    line = str(iq.finite_bound(system, F10, 1)).splitlines()[1]
    assert line.count('"') == 2
    assert "”" not in line
    assert line.rpartition('"')[2] == " with every f in SmoothStronglyConvex(m=1.0, L=10.0)"


def test_a_users_class_is_stated_by_its_conditions(tmp_path):
    class SmoothConvex(iq.OracleClass):
        slopes = (1.0, 3.0)

        def conditions(self, a, b):
            return {"disc": (a.u - b.u - a.y + b.y) @ (3 * a.y - 3 * b.y - a.u + b.u)}

        def __repr__(self):
            return "Convex()"

    certificate = iq.finite_bound(methods.gradient_descent(0.5), SmoothConvex(), 1).certificate
    assert "the user's class SmoothConvex" in str(certificate)
    assert "<u_i - u_j - y_i + y_j, 3 y_i - 3 y_j - u_i + u_j> ≥ 0" in str(certificate)
    certificate.save(tmp_path / "proof.json")
    assert str(iq.Certificate.load(tmp_path / "proof.json")) == str(certificate)


def test_normals_and_a_feasible_start_are_said():
    question = methods.projected_gradient(0.5), [S(1, 2), iq.Indicator()], 3
    text = str(iq.finite_bound(*question, measure="gradient_norm", initial="function_gap"))
    assert "normal vector included" in text
    assert "the start is feasible" in text
    assert "indicators left out" not in str(iq.finite_bound(*question, measure="gradient_norm"))


@pytest.mark.parametrize(
    ("measure", "left"),
    [
        (norm2(output(1) - output(0)), "‖x_1 - x_0‖²"),
        (norm2(2 * output(1) - output(0)), "‖2 x_1 - x_0 - x*‖²"),
        (gap(output(1) / 2, "f") + norm2(output(0)), "(f(0.5 x_1 + 0.5 y*) - f(y*)) + ‖x_0 - x*‖²"),
        (norm2(output(1) - prox(output(1) - gradient(output(1), "f"), 1, "h")), "‖x_1 - prox(1 h, x_1 - ∇f(x_1))‖²"),
    ],
)
def test_an_expression_is_printed_to_the_letter(measure, left):
    text = str(iq.finite_bound(methods.proximal_gradient(1), [SMOOTH, iq.LipschitzConvex(1)], 1, measure=measure))
    assert text.startswith(f"{left} ≤ ")


def test_the_whole_state_is_not_confused_with_an_output():
    text = str(iq.finite_bound(methods.item(1, 10).replace(X0=None), F10, 2, output="x"))
    assert "· ‖start_0 - start*‖²" in text


@pytest.mark.parametrize("path", sorted(STORED.glob("*.v1.json")), ids=lambda path: path.name)
def test_format_1_prints_the_hypothesis_that_it_rests_on(path, capsys, tmp_path):
    assert "format 1 assumes" in verified(path, capsys)
    iq.Certificate.load(path).save(tmp_path / "again.json")
    assert verified(tmp_path / "again.json", capsys) == verified(path, capsys)


def test_a_false_sentence_of_format_1_now_states_its_hypothesis(capsys):
    text = verified(STORED / "projection.v1.json", capsys)
    assert "≤ 1.66666" in text
    assert "each answer at the optimum is zero" in text


@pytest.mark.parametrize("path", sorted(STORED.glob("*.v2.json")), ids=lambda path: path.name)
def test_files_of_format_2_stay_readable(path, capsys, tmp_path):
    assert "format 1" not in (text := verified(path, capsys))
    iq.Certificate.load(path).save(tmp_path / "again.json")
    assert verified(tmp_path / "again.json", capsys) == text


def test_a_system_file_of_format_2_stays_readable():
    problem = iq.Problem.load(STORED / "system.v2.toml")
    assert problem.system.absolute
    assert problem.bound(3).value == pytest.approx(7 / 12, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("projection", lambda d: d["system"]["exact"]["B"][0].__setitem__(3, "-1/9")),
        ("projection", lambda d: d["optimum"].update(state=[{"y*": "1", "u_f*": "1"}])),
        ("projection", lambda d: d["optimum"].update(state=[])),
        ("each", lambda d: d["optimum"].update(kind="sum")),
        ("rest", lambda d: d.update(optimum={"kind": "sum", "state": [{"y*": "1"}]})),
        ("rest-rate", lambda d: d.update(optimum={"kind": "sum", "state": [{"y*": "1"}]})),
        ("error-rate", lambda d: d["optimum"].update(kind="sum")),
        ("negative", lambda d: d.update(radius=2.0)),
    ],
)
def test_a_claim_cannot_be_widened_in_its_file(name, change, tmp_path, capsys):
    data = json.loads((STORED / f"{name}.v2.json").read_text())
    change(data)
    (tmp_path / "changed.json").write_text(json.dumps(data))
    assert main(["verify", str(tmp_path / "changed.json")]) != 0
    assert "verified" not in capsys.readouterr().out


def test_a_sector_has_no_rest_point_but_the_origin(tmp_path):
    iq.finite_bound(F(lambda x, grad: x - grad(x)), iq.SectorBounded(0, 1), 1).certificate.save(tmp_path / "a.json")
    data = json.loads((tmp_path / "a.json").read_text()) | {"optimum": {"kind": "rest", "steps": 1}}
    (tmp_path / "a.json").write_text(json.dumps(data))
    with pytest.raises(iq.FileFormatError, match="through the origin"):
        iq.Certificate.load(tmp_path / "a.json")


def test_a_query_is_not_confused_with_a_variable():
    system = F(lambda x, y, grad: (0.8 * x + 0.2 * (y := (x + y - grad(x)) / 2), y))
    assert str(iq.noise_gain(system, S(1, 2), window=1)).startswith("RMS(query - y*) ≤")
    assert str(iq.asymptotic_rate(system, S(1, 2), window=1)).startswith("‖query_k - y*‖ ≤")
    stored = F(lambda x, u, grad: (x - u / 2, grad(x)))
    assert str(iq.finite_bound(stored, S(1, 2), 1, measure=norm2(iq.expr.u(0)))).startswith("‖answer_0‖² ≤")


def test_the_start_of_a_loop_in_deviations_is_a_deviation():
    bound = iq.finite_bound(iq.System(1, -0.5, 1, X0=2), S(1, 2), 1, initial=norm2(iq.expr.start(0)))
    assert "whenever ‖z1‖² ≤ 1" in str(bound)


@pytest.mark.parametrize(("cls", "name"), [(F10, " p1_1 "), (iq.Quadratic(1, 10), " s1_0 ")])
def test_the_proofs_inside_a_rate_print_the_parts_of_its_lyapunov_function(cls, name):
    certificate = iq.asymptotic_rate(methods.nesterov(1, 10), cls, relative_error=0.05).certificate
    texts = list(map(repr, certificate.decay.proofs.values()))
    assert all(" ≤ 0 · " in text for text in texts)
    assert any(name in text for text in texts)
    assert "lower end: on some members" in certificate.describe()
