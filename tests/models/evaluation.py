"""Evaluates a problem's formulas at made-up values, so that two files can be compared without solving either."""

import zlib

import numpy as np
import pytest

from fipscli import InputError
from fipscli.problem.evaluator import Evaluator
from tests.support import read


def flat(name):
    """c_A_3 for c[A,3]."""
    return name.replace("[", "_").replace(",", "_").removesuffix("]")


def functions(problem, rename=flat):
    """The rates, cost, constraints and bounds at five points, which depend only on the names of the unknowns."""
    problem = problem.written
    unknowns = ("t", *(v.name for v in problem.variables), *problem.names.free)
    known = {name: np.random.default_rng(zlib.crc32(rename(name).encode())).uniform(0.9, 1.2, 5) for name in unknowns}
    evaluate = Evaluator(problem, known)
    formulas = {f"rate {rename(s.name)}": f for s, f in zip(problem.states, problem.dynamics, strict=True)}
    formulas |= {f"constraint {k}": c.formula for k, c in enumerate(problem.constraints)} | {"cost": problem.objective}
    formulas |= {f"{k} {rename(v.name)}": getattr(v, k) for v in problem.variables for k in ("lower", "upper", "guess")}
    return {name: evaluate(formula.expr) + np.zeros(5) for name, formula in formulas.items() if formula}


def assert_same(first, second):
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_allclose(first[name], second[name], rtol=1e-11, atol=1e-11, err_msg=name)


def constants(problem, family):
    evaluate = Evaluator(problem)
    names = (name for name in (*problem.parameters, *problem.definitions) if name.startswith(f"{family}["))
    return [evaluate[name] for name in names]


def refusal(text, *folder):
    with pytest.raises(InputError) as caught:
        read(text, *folder)
    return str(caught.value)
