"""--set, --init and sweeps on problems whose constants decide which entries there are."""

import pickle

import pytest

import fipscli
from fipscli.problem.constants import set_parameters
from tests.models.evaluation import constants
from tests.support import read

CELLS = """
period: 2*pi
indexes: {i: 1..n}
parameters: {n: 2, b: 1, loss[i]: i}
states: x[i]
dynamics: {x[i]: b*sin(t) - loss[i]*x[i]}
cost: sum(x[i]^2, i)
"""
MATRIX = "period: 1\ncontrols: u\nindexes: {i: 1..11, j: 1..11}\nparameters: {k: 1, A[i, j]: k*i}\n"
MATRIX += "definitions:\n  y[i]: sum(A[i, j], j)"


def cost(n, b=1):
    return sum(b**2 / (2 + 2 * i**2) for i in range(1, n + 1))


@pytest.mark.parametrize(
    ("values", "losses"),
    [
        ({"n": 3}, [1, 2, 3]),
        ({"loss[2]": 7}, [1, 7]),
        ({"loss[3]": 7, "n": 3}, [1, 2, 7]),
        ({"loss[1]": 7, "loss": 5, "n": 3}, [7, 5, 5]),
    ],
)
def test_set(values, losses):
    assert constants(set_parameters(read(CELLS), values), "loss") == losses


@pytest.mark.parametrize(
    ("values", "sums"), [({"A[1, 2]": 5}, [15, 22]), ({"k": 2}, [22, 44]), ({"A": 0, "A[2,2]": 1}, [0, 1])]
)
def test_set_reaches_a_matrix_that_stands_in_the_formulas(values, sums):
    assert constants(set_parameters(read(MATRIX), values), "y")[:2] == sums


@pytest.mark.parametrize(
    ("values", "says"),
    [({"n": 2.5}, "whole number"), ({"loss[3]": 1}, "not declared"), ({"loss": 2}, "a table is built from it")],
)
def test_set_refuses(values, says):
    with pytest.raises(fipscli.InputError, match=says):
        set_parameters(read(CELLS + "tables: {f: {x: [0, 1], y: [0, loss[1]]}}"), values)


def test_a_pickled_problem_can_change_its_size():
    assert len(pickle.loads(pickle.dumps(read(CELLS))).with_values({"n": 4}).states) == 4


def test_a_result_of_another_size_opens_and_serves_as_a_start(tmp_path):
    fipscli.solve(CELLS, set={"n": 3, "loss[3]": 3}, out=tmp_path, plot=False, checks=False)
    assert fipscli.open_result(tmp_path).sample([0.0])["x[3]"] == pytest.approx([-0.1])
    for n in (2, 4):
        assert fipscli.solve(CELLS, set={"n": n}, init=tmp_path, checks=False).objective == pytest.approx(cost(n))


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_sweep_over_the_size_and_a_parameter(fips, tmp_path, jobs):
    (tmp_path / "p.yaml").write_text(CELLS)
    done = fips("sweep", "p.yaml", "--over", "b=1,2", "--over", "n=3,1", "--jobs", jobs, "--out", "o", "--no-plot")
    assert done.exit_code == 0, done.output
    found = fipscli.open_result(tmp_path / "o").table["objective"]
    assert found == pytest.approx([cost(n, b) for b in (1, 2) for n in (3, 1)])


def test_a_size_that_is_no_whole_number_fails_alone():
    table = fipscli.sweep(CELLS, {"n": [1.5, 1]}, plot=False, checks=False).table
    assert list(table["status"]) == ["invalid", "solved"]


def test_a_swept_parameter_that_shapes_only_the_larger_problem(monkeypatch):
    """Past 100 entries, the values of w stand in the formulas, and with them that of b."""
    monkeypatch.setattr("fipscli.sweeps.points._FEWEST_CHAINS", 1)
    text = "period: 2*pi\nindexes: {i: 1..n}\nparameters: {n: 2, b: 1, w[i]: b/n}\nstates: x\ncost: x^2\n"
    table = fipscli.sweep(text + "dynamics:\n  x: sum(w[i], i)*sin(t) - x", {"n": [101], "b": [2, 3]}, plot=False).table
    assert table["objective"] == pytest.approx([1, 9 / 4])


def test_a_sweep_is_not_resumed_after_a_matrix_has_changed(tmp_path):
    (tmp_path / "p.yaml").write_text(CELLS.replace("loss[i]: i", "loss[i]: {file: loss.csv}"))
    (tmp_path / "loss.csv").write_text("1\n2\n")
    options = {"over": {"b": [1]}, "out": tmp_path / "o", "plot": False, "checks": False}
    fipscli.sweep(tmp_path / "p.yaml", **options)
    (tmp_path / "loss.csv").write_text("1\n3\n")
    with pytest.raises(fipscli.InputError, match="tables have changed"):
        fipscli.sweep(tmp_path / "p.yaml", resume=True, **options)
