"""A report in words: a few lines for the terminal, and a sentence for each verdict."""

import math
from collections.abc import Iterator
from typing import Any

from fipscli.output.reports.families import MOST_LISTED, assignments, grouped, joint_name, joint_text, joint_value

Fields = dict[str, Any]

QUANTITY_DIGITS = 6  # they have no error estimate, and are less exact than the objective
_MOST_DIGITS = 12
_ROUNDING = 1e-12  # of the objective: a smaller relaxed one is shown as 0
# A gain over the steady state is none within so many error estimates, plus a share of its objective and a floor.
_ERRORS_TO_GAIN, _LEAST_SHARE, _LEAST_GAIN = 10, 1e-9, 1e-15
_WEIGHTS_SHOWN, _OPTIMA_SHOWN, _QUANTITIES_SHOWN = 8, 6, 12
_IN_SHORT = {"minimum": "a local optimum", "degenerate": "a local optimum, not unique", "saddle": "A SADDLE"}
_WORTH_SAYING = 1e-5  # a violation that shows in the digits which the summary prints
_GLOBAL = "the global optimum"
_SECOND_ORDER = {
    "minimum": "The cost curves upwards in every allowed direction, so this is a strict local optimum.",
    "degenerate": "No direction lowers the cost, but at least one leaves it unchanged, so other answers are as good.",
    "saddle": "Some direction lowers the cost, so this is not an optimum.",
}


def with_error(value: float, error: float | None) -> str:
    """As many digits as the error supports, and one more. The error shown covers that rounding too."""
    if not error or not value:
        return f"{value:.10g}" + ("" if error is None else f" +/- {error:.0e}")
    digits = min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2, 1), _MOST_DIGITS)
    shown = f"{0 if abs(value) < error / 10 else value:.{digits}g}"
    return f"{shown} +/- {max(error, abs(float(shown) - value)):.0e}"


def what_ran(fields: Fields) -> str:
    finishing = fields["finishing_newton_steps"]
    ran = f"{fields['solver']}, {fields['iterations'] - finishing} iterations"
    ran += f", finished by {finishing} Newton steps" if finishing else ""
    return f"N = {fields['N']}{' on arcs' * (fields['mesh'] == 'arcs')}, {ran}"


def chosen_scalars(fields: Fields) -> str:
    """Each free scalar with its value and error. Empty if there is none."""
    values, errors = {"period": fields["period"], **fields["parameters"]}, fields["free_scalar_errors"]
    texts, unfixed = [], fields["checks"].get("unfixed_scalars", ())
    for names in grouped(errors, apart=lambda name: name in unfixed):
        if names[0] in unfixed:
            shown = joint_value([values[name] for name in names])
            texts.append(f"{joint_name(names)} = {shown} (the cost does not fix {'them' if names[1:] else 'it'})")
            continue
        error = max((errors[name] for name in names if errors[name] is not None), default=None)
        texts.append(f"{joint_name(names)} = {_all_with_error([values[name] for name in names], error)}")
    return ", ".join(texts)


def _all_with_error(values: list[float], error: float | None) -> str:
    """A few as a list and many as a range, with the one error that covers them all."""
    is_listed = len(values) <= MOST_LISTED
    parts = [with_error(value, error).partition(" +/- ") for value in (values if is_listed else sorted(values))]
    shown, (_, sign, largest) = [part[0] for part in parts], max(parts, key=lambda part: float(part[2] or 0))
    return (joint_text(shown) if is_listed else " to ".join(dict.fromkeys((shown[0], shown[-1])))) + sign + largest


def warns(fields: Fields, code: str) -> bool:
    return any(warning["code"] == code for warning in fields["warnings"])


def largest_gap(fields: Fields) -> float:
    return max(map(abs, fields["periodicity_gap"].values()), default=0.0)


def is_global(fields: Fields) -> bool:
    return fields["status"] == "solved" and _GLOBAL in fields["message"]


def open_gap(fields: Fields) -> tuple[float, str] | None:
    """The proved bound on the objective, and the gap to it in words. None without a bound, or if it is met."""
    bound, objective = fields.get("objective_bound"), fields["objective"]
    if bound is None or objective is None or is_global(fields):
        return None
    gap = abs(objective - bound)
    return bound, f"{gap:.3g}" + (f" ({100 * gap / abs(objective):.2g}%)" if gap < abs(objective) else "")


def summary_lines(fields: Fields) -> Iterator[tuple[str, str]]:
    """Labels and texts."""
    if fields["status"] != "solved":
        return
    if fields["objective"] is not None:
        yield "objective", with_error(fields["objective"], fields["objective_error"])
    if gap := open_gap(fields):
        yield "bound", f"{gap[0]:.9g} cannot be beaten: a gap of {gap[1]}"
    if (relaxed := fields["relaxed_objective"]) is not None:
        shown = relaxed if abs(relaxed) > _ROUNDING * abs(fields["objective"]) else 0
        yield "relaxed", f"{shown:.9g} with any value allowed{_against_relaxed(fields)}"
    if chosen := chosen_scalars(fields):
        yield "chosen", chosen
    quantities = assignments(fields.get("quantities", {}), QUANTITY_DIGITS)
    for index, text in enumerate(quantities[:_QUANTITIES_SHOWN]):
        yield "" if index else "quantities", text
    if more := quantities[_QUANTITIES_SHOWN:]:
        yield "", f"and {len(more)} more in the report"
    closes = "NO" if warns(fields, "not_periodic") else "yes"
    yield "periodic", f"{closes}: largest gap {largest_gap(fields):.2g}, ADFE {fields['adfe_max']:.0e}"
    checks = fields["checks"]
    verdicts = [_IN_SHORT.get(checks["second_order"])]
    if is_global(fields):
        verdicts = [_GLOBAL + ", not unique" * (checks["second_order"] == "degenerate")]
    if checks["simulation_error"] is not None:
        verdicts.append(f"simulation within {checks['simulation_error']:.0e}")
    elif "all" not in fields["not_checked"]:
        verdicts.append("not simulated")
    if fields["floquet"]:
        verdicts.append(f"{stability_of(fields['floquet'])} in open loop")
    if (checks["constraint_violation"] or 0) > _WORTH_SAYING:
        verdicts.append(f"limits passed by up to {checks['constraint_violation']:.0e} of their size between the nodes")
    yield "checks", "; ".join(filter(None, verdicts)) or "not made"
    if fields["steady_state"]:
        yield "cycling", _cycling(fields)
    if loop := fields.get("closed_loop"):
        yield "feedback", _feedback(fields) if loop["stable"] else "CANNOT hold this cycle"
        yield "weights", ", ".join(assignments(fields["weights"], 4)[:_WEIGHTS_SHOWN])
    if len(fields["optima"]) > 1:
        for index, optimum in enumerate(fields["optima"][:_OPTIMA_SHOWN]):
            yield "" if index else "optima", _optimum(optimum)


def _against_relaxed(fields: Fields) -> str:
    """Where there is a proved bound, it says more about the answer than the relaxed objective does."""
    if is_global(fields) or open_gap(fields):
        return ""
    return ": the order of the switches is a local choice" if "local choice" in fields["message"] else ": the same"


def _optimum(optimum: Fields) -> str:
    head = f"period {optimum['period']:.9g}" if optimum["objective"] is None else f"{optimum['objective']:.9g}"
    name, amplitude = next(iter(optimum["amplitude"].items()))
    stability = {True: ", stable", False: ", not stable", None: ""}[optimum["stable"]]
    stability = ", neutral" if optimum.get("neutral") else stability
    return f"{head}, {name} swings by +/- {amplitude:.3g}{stability} ({optimum['starts']} of the starts)"


def verdict_sentences(fields: Fields) -> Iterator[tuple[str, str]]:
    checks = fields["checks"]
    if (error := fields["objective_error"]) is not None:
        yield "Accuracy", f"The objective is estimated to be within {error:.1e} of its limit on fine meshes."
    if is_global(fields):
        yield "Bound", f"This is {_GLOBAL}: it meets a proved bound on the objective."
    elif gap := open_gap(fields):
        yield "Bound", f"It is proved that no answer is better than {gap[0]:.10g}, which leaves a gap of {gap[1]}."
    closes = "does not return to its start" if warns(fields, "not_periodic") else "returns to its start"
    if fields["status"] == "solved":
        yield "Periodicity", f"The trajectory {closes}: the largest gap after one period is {largest_gap(fields):.1e}."
        defect = fields["adfe_max"]
        yield "ADFE", f"The discrete equations hold to {defect:.1e}, which by itself says nothing about accuracy."
    if checks["kkt_residual"] is not None:
        yield "Optimality", f"The scaled KKT conditions hold to {checks['kkt_residual']:.1e}; 1e-7 or less is required."
    if checks["second_order"]:
        coarser = f" It was tested at N = {checks['second_order_N']}." * (checks["second_order_N"] != fields["N"])
        yield "Second order", _SECOND_ORDER[checks["second_order"]] + coarser
    if checks["simulation_error"] is not None:
        yield (
            "Simulation",
            f"An ODE solver, run in short segments under these controls, stays within "
            f"{checks['simulation_error']:.1e} of the states, relative to their size.",
        )
    if (violation := checks["constraint_violation"]) is not None:
        yield "Constraints", f"Between the nodes, every constraint holds to {violation:.1e} of its size."
    if checks["adjoint_residual"] is not None:
        yield (
            "Costates",
            f"Between the nodes, the adjoint equation holds to {checks['adjoint_residual']:.1e} and stationarity in "
            f"the controls to {checks['stationarity_residual']:.1e}.",
        )
    if fields["steady_state"]:
        yield "Cycling", f"This answer {_cycling(fields)}."
    if fields["floquet"]:
        yield "Stability", _stability(fields["floquet"])
    if fields.get("gain_at_0"):
        yield "Feedback", f"Under the law of gains.csv, {_feedback(fields)}."
    for name, reason in fields["not_checked"].items():
        yield f"Not checked ({name.replace('_', ' ')})", f"{reason[0].upper()}{reason[1:]}."


def _cycling(fields: Fields) -> str:
    steady = fields["steady_state"]
    doubt = _ERRORS_TO_GAIN * (fields["objective_error"] or 0) + _LEAST_SHARE * abs(steady["objective"]) + _LEAST_GAIN
    best = f"the best steady state ({0 if abs(steady['objective']) < doubt else steady['objective']:.9g})"
    if abs(steady["gain"]) <= doubt:
        return f"gains nothing over {best}"
    return f"{'gains' if steady['gain'] > 0 else 'LOSES'} {abs(steady['gain']):.6g} against {best}"


def _feedback(fields: Fields) -> str:
    modulus = math.hypot(*fields["closed_loop"]["multipliers"][0])
    trial = "returns" if fields["trial"]["held"] else "does NOT return"
    return f"the largest multiplier is {modulus:.4g}, and a simulated disturbed start {trial}"


def stability_of(floquet: Fields) -> str:
    """Stable, neutral or not stable."""
    if floquet["stable"]:
        return "stable"
    neutral = floquet.get("neutral")
    return "neutral" if neutral and max(_moduli(floquet, *neutral), default=0) < 1 else "not stable"


def _moduli(floquet: Fields, *left_out: int) -> list[float]:
    pairs = enumerate(floquet["multipliers"])
    return [math.hypot(*pair) for index, pair in pairs if index not in (floquet["trivial"], *left_out)]


def _stability(floquet: Fields) -> str:
    moduli = _moduli(floquet)
    aside = "" if floquet["trivial"] is None else "Apart from the trivial one, which is a shift in time, "
    fate = "dies away" if floquet["stable"] else "does not die away, so holding this cycle needs feedback"
    if stability_of(floquet) == "neutral":
        fate = "neither grows nor dies away, as when a total is conserved, so the cycle is neutral"
        if others := _moduli(floquet, *floquet["neutral"]):
            fate += f". The other multipliers have a modulus of at most {max(others):.4g}"
    if not moduli:
        return "The only Floquet multiplier is the trivial one, which is a shift in time."
    modulus = max(moduli)
    sentence = f"{aside}the largest Floquet multiplier has modulus {modulus:.4g}: in open loop a disturbance {fate}."
    return sentence[0].upper() + sentence[1:]
