"""The solar heating problem as a user of YAPSS would write it."""

import numpy as np
from yapss import Problem
from yapss.math import cos, sin

problem = Problem(name="solar", nx=[2], nu=[2], nq=[2], ns=1, nd=3)


def objective(arg):
    arg.objective = arg.phase[0].integral[0] / 24


def continuous(arg):
    phase = arg.phase[0]
    (house, store), (auxiliary, drawn), angle = phase.state, phase.control, np.pi / 12 * phase.time
    outside, collected = -10 * sin(angle), 13333 * (1 - cos(angle))
    phase.dynamics[0] = (auxiliary + drawn - 949.5 * (house - outside)) / 18890
    phase.dynamics[1] = (collected - drawn - 20.07 * (store - outside)) / 19000
    phase.integrand[0] = (
        1000 * (house - 20) ** 2 + 10 * (store - 30) ** 2 + 0.1 * (auxiliary - arg.parameter[0]) ** 2 + auxiliary
    )
    phase.integrand[1] = auxiliary - arg.parameter[0]


def discrete(arg):
    phase = arg.phase[0]
    arg.discrete[:] = [*(phase.final_state - phase.initial_state), phase.integral[1]]


problem.functions.objective, problem.functions.continuous, problem.functions.discrete = objective, continuous, discrete
bounds, guess = problem.bounds.phase[0], problem.guess.phase[0]
bounds.initial_time.lower = bounds.initial_time.upper = 0
bounds.final_time.lower = bounds.final_time.upper = 24
bounds.state.lower, bounds.control.lower = (0, 0), (8000, 0)
problem.bounds.discrete.lower = problem.bounds.discrete.upper = (0, 0, 0)
guess.time, guess.state, guess.control = (0, 24), ((20, 20), (30, 30)), ((1e4, 1e4), (1e4, 1e4))
problem.guess.parameter = (1e4,)
problem.mesh.phase[0].collocation_points, problem.mesh.phase[0].fraction = (14,), (1,)
problem.scale.phase[0].control, problem.scale.parameter, problem.scale.objective = (1e4, 1e4), (1e4,), 1e4
problem.ipopt_options.print_level, problem.ipopt_options.sb = 0, "yes"
assert abs(problem.solve().objective / 11272.279267 - 1) < 1e-6
