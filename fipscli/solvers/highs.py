"""Linear and mixed-integer programmes, by HiGHS:

    minimise offset + cost . x  subject to  row_lower <= A x <= row_upper,  lower <= x <= upper,  some x whole.

A programme starts as an NLP linearised at a point, with the NLP's own scaled unknowns as its first columns.
"""

import time
from typing import Any, NamedTuple

import numpy as np

from fipscli.arrays import Array, Indices, Mask
from fipscli.nlp.nlp import NLP
from fipscli.nlp.solution import FEASIBILITY_TOLERANCE
from fipscli.solvers.interrupts import interrupts_deferred

Terms = list[tuple[Any, Any]]  # of rows: columns and their factors, each of which broadcasts to (rows,)


class Outcome(NamedTuple):
    x: Array | None  # None if no feasible point was found
    cost: float
    bound: float  # on the least cost; infinite if there is proved to be no feasible point
    duals: Array  # of the rows, where nothing is whole


class Programme:
    def __init__(self, nlp: NLP, z: Array, kept: Mask | None = None) -> None:
        """The NLP to first order at `z`. Rows that are not `kept` stay in their places, without limits."""
        (objective, values), slopes = nlp.evaluate(z), nlp.derivatives(z, np.zeros(nlp.row_count))
        parts = zip((nlp.rows, nlp.columns, slopes.jacobian), nlp.dense_entries(slopes), strict=True)
        rows, columns, entries = (np.concatenate(pair) for pair in parts)
        right = np.bincount(rows, entries * z[columns], nlp.row_count) - values
        kept = np.ones(nlp.row_count, dtype=bool) if kept is None else kept
        self.cost, self.offset = slopes.gradient, objective - float(slopes.gradient @ z)
        self.lower, self.upper, self._is_whole = nlp.lower.copy(), nlp.upper.copy(), np.zeros(nlp.size, dtype=bool)
        self.row_lower = np.where(nlp.is_inequality | ~kept, -np.inf, right)
        self.row_upper = np.where(kept, right, np.inf)
        self.entries = [(rows[kept[rows]], columns[kept[rows]], entries[kept[rows]])]

    def add_columns(self, count: int, lower: Any, upper: Any, cost: Any = 0.0, is_whole: bool = False) -> Indices:
        first, own = self.cost.size, (self.cost, self.lower, self.upper, self._is_whole)
        pairs = zip(own, (cost, lower, upper, is_whole), strict=True)
        self.cost, self.lower, self.upper, self._is_whole = (np.append(a, np.broadcast_to(b, count)) for a, b in pairs)
        return first + np.arange(count)

    def add_rows(self, count: int, lower: Any, terms: Terms, upper: Any) -> Indices:
        """lower <= the sum of the terms <= upper."""
        rows = self.row_lower.size + np.arange(count)
        self.row_lower = np.append(self.row_lower, np.broadcast_to(lower, count))
        self.row_upper = np.append(self.row_upper, np.broadcast_to(upper, count))
        for columns, factors in terms:
            self.add_entries(rows, columns, factors)
        return rows

    def add_entries(self, rows: Any, columns: Any, factors: Any) -> None:
        rows, columns, factors = (part.ravel() for part in np.broadcast_arrays(rows, columns, factors))
        self.entries.append((rows, columns, factors))

    def solve(
        self, deadline: float, gap: float = 0.0, work: float = 0.0, start: tuple[Indices, Array] | None = None
    ) -> Outcome:
        """`gap` is relative. `work` limits the nodes times the matrix's entries, so that results repeat.

        `start` gives some columns the values of a known schedule.
        """
        import highspy

        rows, columns, entries = map(np.concatenate, zip(*self.entries, strict=True))
        places, slots = np.unique(columns * self.row_lower.size + rows, return_inverse=True)
        (columns, rows), entries = np.divmod(places, self.row_lower.size), np.bincount(slots, entries)
        lp, highs = highspy.HighsLp(), highspy.Highs()
        lp.num_col_, lp.num_row_, lp.offset_ = self.cost.size, self.row_lower.size, self.offset
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = self.cost, self.lower, self.upper
        lp.row_lower_, lp.row_upper_ = self.row_lower, self.row_upper
        lp.a_matrix_.start_ = np.searchsorted(columns, np.arange(self.cost.size + 1))
        lp.a_matrix_.index_, lp.a_matrix_.value_ = rows, entries
        if is_mixed := bool(self._is_whole.any()):
            lp.integrality_ = [highspy.HighsVarType(int(is_whole)) for is_whole in self._is_whole]
        options = {"output_flag": False, "threads": 1, "time_limit": max(deadline - time.monotonic(), 0.0)}
        options |= {"mip_rel_gap": gap, "mip_abs_gap": 0.0, "mip_max_nodes": 1 + int(work / entries.size)}
        options |= {
            "mip_allow_restart": False,
            "mip_heuristic_run_root_reduced_cost": False,
        }  # no node limit bounds them
        options |= dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), FEASIBILITY_TOLERANCE)
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.passModel(lp)
        if start is not None:
            highs.setSolution(start[0].size, start[0].astype(np.int32), start[1].astype(float))
        with interrupts_deferred() as is_interrupted:

            def look_up(event: Any) -> None:
                event.interrupt(is_interrupted())

            (highs.cbMipInterrupt if is_mixed else highs.cbSimplexInterrupt).subscribe(look_up)
            highs.run()
        status, info, found = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            is_empty = status == highspy.HighsModelStatus.kInfeasible
            return Outcome(None, np.inf, np.inf if is_empty else -np.inf, np.zeros(0))
        cost, is_optimal = info.objective_function_value, status == highspy.HighsModelStatus.kOptimal
        bound = info.mip_dual_bound if is_mixed else cost if is_optimal else -np.inf
        return Outcome(np.array(found.col_value), cost, bound, -np.array(found.row_dual))
