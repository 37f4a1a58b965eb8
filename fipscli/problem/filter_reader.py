"""A filter's frequency response: one expression in s, or two in w."""

from copy import copy

from fipscli.problem.document import Node, read_fields
from fipscli.problem.expression import Formula, named, number
from fipscli.problem.formula_reader import FormulaReader
from fipscli.problem.problem import FREQUENCY, LAPLACE

FILTER_KEYS = ("transfer", "real", "imag", "description")
_ANALYTIC = ("name", "sum", "product", "^", "sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "atan")
_FORMS = "Write {transfer: 1/(1 + s)}, or {real: ..., imag: ...} with the frequency w."


def read_filter(read: FormulaReader, key: Node, node: Node) -> tuple[Formula, ...]:
    """(transfer,) or (real, imag). Of the latter, one that is left out is 0."""
    what, stand_in = f"the filter {key.text}", Formula(number(0), "0", "", key.place)
    fields = read_fields(node, FILTER_KEYS, what, read.faults) if node.entries else {}
    is_transfer = "transfer" in fields
    if is_transfer == ("real" in fields or "imag" in fields):
        read.faults.add(f"{what} needs either 'transfer', or 'real' and 'imag'", key.place, _FORMS)
        return (stand_in,)
    scope = copy(read.scope)
    scope.names = scope.names | ({"s": LAPLACE} if is_transfer else {"w": FREQUENCY})
    own = FormulaReader(scope, read.families, read.faults)
    if not is_transfer:
        return tuple(own.formula(fields[part], what) if part in fields else stand_in for part in ("real", "imag"))
    transfer = own.formula(fields["transfer"], what)
    for part in transfer.expr.walk():
        if part.op not in _ANALYTIC and named(LAPLACE) in part.walk():
            read.faults.add(f"in {what}, {part.name or part.op} cannot take the complex s", transfer.place, _FORMS)
    return (transfer,)
