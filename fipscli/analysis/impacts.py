"""The law of a free jump: the equalities that tie its new values to the end of the phase."""

from fipscli.analysis import NotChecked
from fipscli.problem.errors import quoted
from fipscli.problem.expression import AGGREGATES, Expr, named, number
from fipscli.problem.problem import VARYING, Problem


def is_before(aggregate: Expr) -> bool:
    """Of the values on the two sides of a jump, whether it is the earlier."""
    return aggregate.op == "at_end" or aggregate.args[1:] == (named("period"),)


def jump_law(problem: Problem, index: int) -> list[Expr]:
    """Residuals of `problem.before_stretching`, one for each free jump at the end of that phase.

    Raises NotChecked unless they are as many, and read the cycle only on the two sides of that end.
    """
    source, phase = problem.before_stretching, problem.phases[index]
    if source is None or not phase.free:
        return []
    names, following = source.names, problem.phases[(index + 1) % len(problem.phases)]
    moved = {*phase.free, *(problem.variables[i].name for i in problem.algebraic_indices)}

    def is_here(part: Expr) -> bool:
        if part.op == "at":
            return phase is problem.phases[-1] and part.args[1] in (number(0), named("period"))
        return (part.op, part.name) in (("at_end", phase.name), ("at_start", following.name))

    found = []
    for formula in (c.formula for c in source.constraints if c.is_equality):
        parts = [part for part in names.reachable([formula.expr]) if part.op in AGGREGATES]
        after = [part.args[0] for part in parts if is_here(part) and not is_before(part)]
        if names.traits(formula.expr) & VARYING or moved.isdisjoint(names.used_by(after)):
            continue
        if not all(map(is_here, parts)):
            raise NotChecked(f"{free_jump(problem, index)} is tied to other times of the cycle by {formula}")
        found.append(formula.expr)
    if len(found) != len(phase.free):
        needs = f"needs one equality on at_start(..., {following.name}) for each new value, and has {len(found)}"
        raise NotChecked(f"{free_jump(problem, index)} {needs}, so its response to a disturbance is not known")
    return found


def free_jump(problem: Problem, index: int) -> str:
    phase = problem.phases[index]
    return f"the free jump of {', '.join(phase.free)} after the phase {quoted(phase.name)}"
