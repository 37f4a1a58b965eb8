"""Judges generated problems against their known optima, and solves many of them from the command line."""

import sys
import time
from collections import Counter

import numpy as np

from tests.support import solve

TARGET = 1e-8  # the relative error that counts as right
EXACT = 1e-12  # the relative error of the known optima


def faults_of(report, optimum):
    """The relative error, and what is wrong with the report."""
    if report["status"] != "solved":
        return 0.0, ["not solved"]
    error = abs(report["objective"] / optimum - 1)
    faults = ["inaccurate"] * (error > TARGET) + ["with warnings"] * bool(report["warnings"])
    faults += ["a check failed"] * any("failed with" in reason for reason in report["not_checked"].values())
    if report["objective_error"] is None:
        return error, [*faults, "no error stated"]
    return error, faults + ["error understated"] * (error > report["objective_error"] / abs(optimum) + EXACT)


def survey(module, families, needs_checks, judge=faults_of, **settings):
    """The command of `module`. Each family maps a seed to a text and its truth, which the two functions are given."""
    if len(sys.argv) < 2 or not sys.argv[1].isdigit() or not set(sys.argv[2:]) <= set(families):
        sys.exit(f"Usage: python -m {module} COUNT [FAMILY...], with families from {list(families)}")
    for name in sys.argv[2:] or families:
        _survey_family(name, families[name], int(sys.argv[1]), needs_checks, judge, settings)


def _survey_family(name, generate, count, needs_checks, judge, settings):
    """Solves seeds 0 to count - 1, and prints a line for each faulty one and a summary."""
    tally, worst, seconds = Counter(right=0), 0.0, []
    for seed in range(count):
        text, truth = generate(seed)
        start = time.process_time()
        try:
            report = solve(text, checks=needs_checks(truth), **settings).report
        except Exception as crash:  # one seed should not end the survey
            report = {"status": f"raised {crash!r}", "warnings": []}
        seconds.append(time.process_time() - start)
        error, faults = judge(report, truth)
        worst = max(worst, error)
        tally.update(faults or ["right"])
        if faults:
            codes = [warning["code"] for warning in report["warnings"]]
            detail = "; ".join([report["status"], f"error {error:.1e}", *faults, *codes])
            print(f"  {name} {seed}: {detail}; {seconds[-1]:.1f} s", flush=True)
    counts = ", ".join(f"{number} {label}" for label, number in tally.items())
    timing = f"median {np.median(seconds):.2f} s of CPU, longest {max(seconds):.2f} s"
    print(f"{name}: of {count}, {counts}; largest error {worst:.1e}; {timing}", flush=True)
