"""Small models with the structure of large ones."""

import numpy as np

from fipscli.nlp.nlp import NLP, Rounding
from fipscli.nlp.scaling import scale_functions
from fipscli.search.starts.guess import first_point
from tests.support import read, task_for


def nlp_on(mesh, text):
    """The NLP, and random unknowns and multipliers near its start."""
    task, random = task_for(read(text)), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        point = first_point(task, mesh)
    scaling = scale_functions(task.grid(mesh), point, task.expected, np.zeros(0))
    nlp = NLP(task.grid(mesh), scaling, Rounding(np.zeros(0), np.zeros(0)))
    return nlp, nlp.pack(point).z + 0.1 * random.standard_normal(nlp.size), random.standard_normal(nlp.row_count)


def calls_of(monkeypatch, owner, name):
    """A list that grows by the arguments of each call."""
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: calls.append(given) or function(*given, **named))
    return calls


def office(states, heaters, limit=1, loss="0"):
    """A dense plant. `loss` is taken from the rate of x[i]."""
    return f"""
period: 24
indexes: {{i: 1..n, j: 1..n, k: 1..{heaters}}}
parameters:
  n: {states}
  rate[i]: 0.02*500^((i - 1)/(n - 1))
  A[i, j]: where(i == j, -rate[i], 0.02*sqrt(rate[i]*rate[j])*cos(i*j + 2*i))
  B[i, k]: 0.3*sqrt(rate[i])*cos(0.7*i*k)
states:
  x[i]:
controls:
  u[k]: {{min: -{limit}, max: {limit}}}
definitions:
  zone[k]: 0.2*sum(cos(0.7*i*k)*x[i], i)
dynamics:
  x[i]: sum(A[i, j]*x[j], j) + sum(B[i, k]*u[k], k) + 2*sqrt(rate[i])*sin(i)*cos(2*pi*t/24 + i^2) - {loss}
cost: sum(zone[k]^2 + 0.1*u[k]^2, k)
"""
