"""Turns part of the graph into a NumPy function with SymPy's `lambdify`.

The expressions are built unevaluated and already share their subexpressions, so SymPy neither
simplifies nor searches them. No name or text of the user's enters the generated code.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy

from fipscli.mesh.arcs import ArcMesh, Hold
from fipscli.mesh.mesh import Mesh
from fipscli.model.graph import Graph
from fipscli.problem.expression import COMPARISONS, FUNCTIONS
from fipscli.problem.table import Table

LEAVES = ("variable", "scalar", "given", "width", "weight", "slope", "fraction", "mesh", "motion")
_ARGUMENT = sympy.DeferredVector("leaves")  # just one: lambdify spends most of its time sorting its arguments
_FORMATS = {"add": "({}+{})", "sub": "({}-{})", "mul": "({}*{})", "div": "({}/{})", "neg": "(-{})", "pow": "({}**{})"}
_FORMATS |= {comparison: f"(({{}}{comparison}{{}})*1.0)" for comparison in COMPARISONS}
_DEEPEST_LINE = 40  # levels of brackets, well inside what Python's parser takes

Compiled = Callable[..., list[Any]]


class _Code(sympy.Expr):  # type: ignore[misc]
    """An expression that SymPy leaves exactly as written."""

    __slots__ = ("text",)


def _code(text: str) -> Any:
    code = _Code()
    code.text = text
    return code


def _printed(expr: Any) -> str:
    return expr.text if isinstance(expr, _Code) else str(expr.name)


def _guard(share: Any, value: Any) -> Any:
    """A branch of `where` may be undefined where the other one is taken."""
    return np.where((share >= 0.5) | np.isfinite(value), value, 0.0)


def _abs_power(argument: Any, power: float, is_odd: int) -> Any:
    """|a|^power sign(a)^is_odd, and 0 at a = 0."""
    return np.where(argument == 0, 0.0, np.abs(argument) ** power * np.sign(argument) ** is_odd)


def _tilt(argument: Any, width: Any) -> Any:
    """The slope of hypot(argument, width)."""
    return argument / np.hypot(argument, width)


def _bend(argument: Any, width: Any, other_slope: Any) -> Any:
    """The curvature of hypot(argument, width)."""
    length = np.hypot(argument, width)
    return (width / length) ** 2 / length if other_slope is None else (1 - other_slope * argument / length) / length


def _point_weights(at: Any, mesh: Mesh | None, continuous: bool, derivative: int) -> Any:
    """The weights (N,) whose mean with a function gives its value at the fraction `at`. Off the nodes, 0."""
    return 0.0 if mesh is None else mesh.point_weights(float(np.ravel(at)[0]), continuous, derivative)


def _event_weights(mesh: ArcMesh | None, above: int) -> Any:
    """The same for the value at the last node where a clock's helper `above` is held at 0."""
    if mesh is None or mesh.holds is None:
        return 0.0
    return (np.arange(mesh.N) == np.flatnonzero(mesh.holds[above] == Hold.SIDE).max(initial=0)) * mesh.N / mesh.weights


def _form(op: str, count: int, detail: Any, tables: list[str]) -> str:
    if op == "number":
        return f"({detail!r})"
    if op in LEAVES:
        return op if detail is None else f"{op}[{detail}]"
    if op == "table":
        return f"tables[{tables.index(detail[0])}]({{}}, {detail[1]}, {{}})"
    if op == "abs_power":
        return f"abs_power({{}}, {detail[0]!r}, {detail[1]})"
    if op == "line":
        return f"tables[{tables.index(detail[0])}].line(rint({{}}))[{detail[1]}]"
    if op == "point_weights":
        return f"point_weights({{}}, mesh, {detail[0]}, {detail[1]})"
    if op == "event_weights":
        return f"event_weights(mesh, {detail})"
    return _FORMATS.get(op) or f"{op}({', '.join(['{}'] * count)})"


def lambdify(graph: Graph, outputs: list[int], tables: Mapping[str, Table]) -> Compiled:
    """A function of the tuple LEAVES that returns the list of `outputs`, each a number or an array over the nodes."""
    order = graph.needed(outputs)
    uses = Counter(outputs)
    uses.update(arg for node in order if graph.nodes[node][0] != "combination" for arg in graph.nodes[node][1])
    table_names, sums = list(tables), list[tuple[Any, Any]]()
    steps = [(", ".join(LEAVES), "leaves")]
    exprs: dict[int, str] = {}
    depths: dict[int, int] = {}
    for node in order:
        op, args, detail = graph.nodes[node]
        if op == "combination":
            form, args = f"combined(variable, *sums[{len(sums)}])", ()
            sums.append((np.array([graph.nodes[leaf][2] for leaf in graph.nodes[node][1]]), np.array(detail)))
        else:
            form = _form(op, len(args), detail, table_names)
        if op in ("div", "pow") and all(graph.value(arg) is not None for arg in args):
            form = form.replace("{}", "float64({})", 1)  # Python's own floats would raise
        exprs[node] = form.format(*[exprs[arg] for arg in args])
        depths[node] = 1 + max([depths[arg] for arg in args], default=0)
        if op != "number" and (uses[node] > 1 or depths[node] > _DEEPEST_LINE):
            shared = f"s{len(steps)}"
            steps.append((shared, exprs[node]))
            exprs[node], depths[node] = shared, 0
    steps.append(("result", f"[{', '.join(exprs[node] for node in outputs)}]"))
    lines = [(_code(name), _code(text)) for name, text in steps]
    namespace: dict[str, Any] = {name: function for name, (_, function) in FUNCTIONS.items()}
    namespace |= {"guard": _guard, "point_weights": _point_weights, "event_weights": _event_weights}
    namespace |= {
        "tables": list(tables.values()),
        "hypot": np.hypot,
        "tilt": _tilt,
        "bend": _bend,
        "abs_power": _abs_power,
    }
    namespace |= {"inf": np.inf, "nan": np.nan, "float64": np.float64, "rint": np.rint}
    namespace |= {"sums": sums, "combined": lambda variables, rows, factors: factors @ variables[rows]}
    return sympy.lambdify(
        [_ARGUMENT],
        lines[-1][1],
        modules=[namespace],
        printer=_printed,
        use_imps=False,
        cse=lambda _: (lines, "result"),  # a name, which is not searched again
        docstring_limit=0,
    )
