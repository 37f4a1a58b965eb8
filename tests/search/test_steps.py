"""Steps of the search that other steps would cover for, each on its own."""

from dataclasses import replace

import numpy as np
import pytest

from fipscli.mesh.even import even_mesh
from fipscli.nlp.solution import Status
from fipscli.search.basins import explore, orbits
from fipscli.search.basins.attempts import run_attempts
from fipscli.search.local.anchor import with_peak_at_start
from fipscli.search.local.descent import descend
from fipscli.search.refinement.arcs import correct
from fipscli.search.starts.guess import first_point
from tests.support import read, solve, task_for

LIENARD = "period: {guess: 9}\nstates: {x: {guess: 2*cos(2*pi*t/T)}, v: {guess: -2*sin(2*pi*t/T)}}\n"


@pytest.fixture(autouse=True)
def quiet_numpy():
    with np.errstate(all="ignore"):
        yield


def start_of(text, N=21, **settings):
    task = task_for(read(text), **settings)
    return task, first_point(task, even_mesh(N))


def test_a_feasible_start_rescues_a_failed_solve():
    """x = sin(t)/2 is the least that meets the constraint."""
    text = "period: 2*pi\nstates: [x]\ncontrols: [u]\ndynamics: {x: u - x^3}\ncost: x^2\n"
    task, start = start_of(text + "constraints: [mean(x*sin(t)) >= 0.25]", solver="newton")
    table = [attempt for attempt in explore.RESCUES if attempt.name == "feasible start"]
    failed = replace(descend(task, start), status=Status.NOT_CONVERGED)
    rescued = run_attempts(task, table, start, failed)
    assert (rescued.status, rescued.cost) == (Status.SOLVED, pytest.approx(0.125, rel=1e-8))


def test_a_coarse_orbit_is_confirmed_on_a_finer_grid():
    task, start = start_of(LIENARD + "dynamics: {x: v, v: 3*(1 - x^2)*v - x}")
    assert orbits.find_orbit(task, start).period == pytest.approx(8.85909550, rel=1e-4)  # by integrating


def test_an_orbit_that_closes_only_far_away_is_refused():
    task, start = start_of("period: 1\nstates: {x: {guess: 1}}\ndynamics: {x: 1/x^3 + sin(2*pi*t)}")
    far = descend(task, replace(start, variables=start.variables + 1e4))
    assert (far.status, far.cause) == (Status.NOT_CONVERGED, "it closes only as a state runs away")


def test_a_gain_that_grows_with_the_grid_is_unbounded():
    text = "period: 1\nstates: {x: {min: -1, max: 1, guess: cos(2*pi*t)}}\ncontrols: [u]\ndynamics: {x: u}\n"
    assert solve(text + "maximize: u^2*(2 + sin(2*pi*t))", mesh="fourier", checks=False).status == "unbounded"


def test_a_free_running_start_is_turned_to_its_peak():
    task, start = start_of(LIENARD + "dynamics: {x: v, v: -x}")
    assert with_peak_at_start(task, start.on(start.mesh, shift=0.3)).variables[:, 0] == pytest.approx([2, 0], abs=1e-9)


def test_an_undefined_guess_is_moved():
    _, start = start_of("period: 1\nstates: {x: {guess: -1}}\ndynamics: {x: sin(2*pi*t) - log(x)}")
    assert (start.variables > 0).all()


def test_a_limit_that_only_finer_arcs_see_is_infeasible():
    """x reaches 1/sqrt(2) at best, with no freedom to do otherwise."""
    text = "period: 2*pi\nstates: {x: {max: 0.70709}}\ndynamics: {x: sin(t) - x}\ncost: x^2"
    task, start = start_of(text)
    assert correct(task, start.on(task.arcs_for(start)), 1e-8).solution.status is Status.INFEASIBLE
