"""Why a solution is not smooth, and how well its grid resolves it."""

import numpy as np

from fipscli.arrays import Array, Mask, largest
from fipscli.fourier.spectrum import zigzags
from fipscli.model.switches import Switch
from fipscli.nlp.solution import Solution
from fipscli.problem.expression import Expr
from fipscli.problem.problem import JUMP, KINK, TIME
from fipscli.search.local.anchor import ramp_matters
from fipscli.search.task import PROBES_PER_NODE, Task

_ENDS_AND_BETWEEN = np.linspace(0, 1, 62)  # where a given is sampled, to compare its ends with its size
_RINGS_ABOVE = 1e-6  # the relative size of the top modes
_BEYOND_SMOOTH = 512  # nodes that hold all of any smooth forcing
_NOT_PERIODIC = 1e-6  # of that size: ends that differ by more make a jump
_ROUGH_FORCING = 1e-9  # the relative amplitude that is left beyond _BEYOND_SMOOTH nodes if it is not smooth
TOO_FEW_FOR_TAILS = 8  # nodes; on so few, the top modes are also the main ones
_SUSPECT_TAIL = 0.02  # of a state's size
_CHATTER_BEND, _CHATTER_SHARE = 0.2, 0.15  # a zigzag of this share of a control's size, at this share of the nodes
_ROUNDED_WIDTHS = 10  # within so many widths of a corner, an argument meets it
_IMPULSE_TAIL, _LEAST_COSTATE = 0.02, 1e-7  # N times a tail, over the largest scaled costate or this if it is more


def relative_tail(solution: Solution) -> float:
    """The largest top Fourier coefficient of any variable, as a share of that variable's size."""
    return largest(solution.tails[: solution.nlp.model.variable_count])


def is_suspect(solution: Solution) -> bool:
    """Whether the states are so poorly resolved that the solution may exist on this grid alone."""
    return solution.N > TOO_FEW_FOR_TAILS and largest(solution.tails[: solution.nlp.model.state_count]) > _SUSPECT_TAIL


def whole_tail(task: Task, solution: Solution) -> float:
    """`relative_tail` for all that the grid must resolve: the variables, the model's functions and the forcing."""
    return max(largest(solution.tails), task.forcing.beyond(solution.N - 2))


def chattering_controls(solution: Solution) -> list[int]:
    """The indices, among the variables, of the controls that swing from node to node over much of the period."""
    model, sizes = solution.nlp.model, solution.nlp.scaling.unknowns
    shares = zigzags(solution.point.variables, _CHATTER_BEND * sizes[: model.variable_count, None]).mean(axis=1)
    return [index for index in range(model.state_count, model.helpers.start) if shares[index] > _CHATTER_SHARE]


def ringing_controls(solution: Solution) -> Mask:
    """Of a rough solution: the variables whose Fourier interpolant would ring, so that straight lines serve better."""
    model = solution.nlp.model
    is_control = np.arange(model.variable_count) >= model.state_count
    return is_control & (not solution.mesh.is_local and solution.tails[: model.variable_count] > _RINGS_ABOVE)


def without_zigzag(solution: Solution, which: Mask) -> Array:
    """Those variables at the nodes, with any node-to-node zigzag averaged out."""
    rough, at_bound = solution.point.variables[which], solution.active_bounds[which]
    # Switching from bound to bound at every node is the solution itself, not ringing.
    rings = zigzags(rough) & ~(at_bound & np.roll(at_bound, 1, 1) & np.roll(at_bound, -1, 1))
    return np.where(rings, (np.roll(rough, 1, 1) + 2 * rough + np.roll(rough, -1, 1)) / 4, rough)


def switches_met(solution: Solution) -> list[Switch]:
    """The kinks and jumps that the solution crosses or sits on."""
    model, tables = solution.nlp.model, solution.nlp.grid.problem.tables
    if not model.switches:
        return []
    at, met = solution.nlp.arguments(solution.iterate.z), []
    for switch, argument, width in zip(model.switches, _extremes(solution), at.widths, strict=False):
        corners = np.zeros(1) if switch.table is None else tables[switch.table].x
        wraps = switch.table is not None and tables[switch.table].period is not None
        reach = _ROUNDED_WIDTHS * width
        if wraps or ((corners > argument.min() - reach) & (corners < argument.max() + reach)).any():
            met.append(switch)
    return met


def has_unseen_crossing(solution: Solution) -> bool:
    """Whether a switch's argument keeps its sign at all nodes, and changes it between two."""
    nlp = solution.nlp
    if not nlp.model.switches:
        return False
    at_nodes = nlp.model.switch_arguments(nlp.arguments(solution.iterate.z))
    return bool(((at_nodes.min(axis=1) * at_nodes.max(axis=1) > 0) & (_extremes(solution).prod(axis=1) < 0)).any())


def _extremes(solution: Solution) -> Array:
    """The least and the greatest value of each switch's argument, between the nodes too, shape (switches, 2)."""
    nlp = solution.nlp
    at_nodes = nlp.model.switch_arguments(nlp.arguments(solution.iterate.z))
    values = np.hstack([at_nodes, nlp.mesh.interpolant(at_nodes)(nlp.mesh.between(PROBES_PER_NODE**2))])
    is_resolved = nlp.mesh.tail(at_nodes) < _RINGS_ABOVE * np.ptp(
        at_nodes, axis=1
    )  # or the interpolant would overshoot
    return np.where(
        is_resolved, [values.min(axis=1), values.max(axis=1)], [at_nodes.min(axis=1), at_nodes.max(axis=1)]
    ).T


def causes_of_roughness(task: Task, solution: Solution) -> list[str]:
    """What puts a kink or a jump into the solution. Empty if it is smooth."""
    model, nlp, values = task.model, solution.nlp, solution.point.variables
    causes = ["it gains by switching ever faster"] if task.record.faster_is_better else []
    if model.structure.bounds:
        is_upper = (nlp.grid.upper - values < values - nlp.grid.lower) & (nlp.grid.lower < nlp.grid.upper)
        for index, sides in enumerate(
            (solution.active_bounds * np.where(is_upper, 1, -1))[: model.helpers.start].tolist()
        ):
            if len(set(sides[int(index in nlp.grid.initial) :])) > 1:
                causes.append(f"{task.problem.variables[index].name} is at a bound for part of the period")
    for index in range(model.state_count, model.path_count):
        if len(set(solution.active_rows[index].tolist())) > 1:
            causes.append(f"{model.rows[index].formula} is active for part of the period")
    causes += [f"{lift.formula} has a kink" for lift in model.lifts]
    causes += [f"{switch.formula} has a {'jump' if switch.is_jump else 'kink'}" for switch in switches_met(solution)]
    if not model.is_time_invariant and _has_rough_forcing(task, solution):
        causes.append("the forcing has kinks or jumps")
    has_ramp = solution.point.advance.any() and not (task.is_paper or model.structure.uses_at())
    if has_ramp and ramp_matters(nlp.grid, solution.point, nlp.scaling.unknowns):
        causes.append("an expression changes with a state's advance, and so jumps at the end of the period")
    if model.pins_a_time and _has_impulse(solution):
        causes.append("a condition at one time makes the costate jump")
    if task.is_paper and largest(solution.point.advance - nlp.grid.advance(solution.point.scalars)) > 0:
        causes += ["the trajectory does not close"] if relative_tail(solution) > _RINGS_ABOVE else []
    return list(dict.fromkeys(causes))


def _has_rough_forcing(task: Task, solution: Solution) -> bool:
    names, grid = task.problem.names, solution.nlp.grid
    exprs = [given.expr for given in task.model.givens if given.varies] + [b.expr for b in task.model.structure.bounds]

    def may_be_rough(expr: Expr) -> bool:
        if not names.traits(expr) & TIME:
            return False
        if names.traits(expr) & (KINK | JUMP):
            return True
        signal = grid.signal(expr, _ENDS_AND_BETWEEN)
        return bool(abs(signal[-1] - signal[0]) > _NOT_PERIODIC * largest(signal))

    return any(map(may_be_rough, exprs)) and task.forcing.beyond(_BEYOND_SMOOTH) >= _ROUGH_FORCING


def _has_impulse(solution: Solution) -> bool:
    """A binding `initial` or `at` shows as a costate whose coefficients fall no faster than 1/k."""
    y, nlp = solution.iterate.y, solution.nlp
    if y is None:
        return False
    costates = y[: nlp.layout.states * nlp.N].reshape(-1, nlp.N)
    return bool(largest(nlp.mesh.tail(costates)) * nlp.N > _IMPULSE_TAIL * max(largest(costates), _LEAST_COSTATE))
