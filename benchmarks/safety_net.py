"""Records the status, objective, error and time of many solves, and compares them with an earlier record.

    python -m benchmarks.safety_net before.json
    python -m benchmarks.safety_net after.json --against before.json

It solves the gallery, the generated families, and the `fips solve` lines of any `expected.toml`. Last it prints how
often each of the search's attempts ran and won. One that never wins should be deleted.
"""

import argparse
import json
import os
import re
import shlex
import time
import tomllib
from collections import Counter
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import fipscli

_FAMILY_MODULES = ("arcs", "impacts", "memory", "combined")
_ATTEMPT = re.compile(r"attempt '(.+)' (won|lost)")
_SLOWER, _NOTICEABLE_SECONDS = 2.0, 0.5  # a solve is reported if its time changes by this factor and this much

Job = tuple[str, Any, dict[str, Any]]  # a name, what `fipscli.load` takes, and the arguments of `fipscli.solve`


def _cases(path: Path, groups: list[str]) -> Iterator[Job]:
    cases = tomllib.loads(path.read_text(encoding="utf-8"))
    for case in (case for group in groups or cases for case in cases[group]):
        command, file, *flags = shlex.split(case["run"])
        if command != "solve" or case.get("exit") == 2:
            continue
        arguments: dict[str, Any] = {"set": {}}
        for flag, value in zip(flags, flags[1:], strict=False):
            if flag == "--set":
                arguments["set"] |= dict([value.split("=")])
            elif flag in ("-N", "--mesh", "--tol", "--solver", "--starts", "--formulation", "--max-N"):
                arguments[flag.lstrip("-").replace("-", "_")] = value
        yield case["run"], path.parent / file, arguments


def _generated(count: int) -> Iterator[Job]:
    nonlinear = import_module("tests.generated_nonlinear").generate
    families = {"linear": import_module("tests.generated_problems").generate}
    families |= {"nonlinear": nonlinear, "stiff": partial(nonlinear, is_stiff=True)}
    for name in _FAMILY_MODULES:
        families |= import_module(f"tests.generated_{name}").FAMILIES
    for name, generate in families.items():
        yield from ((f"{name} {seed}", generate(seed)[0], {}) for seed in range(count))


def _outcome(problem: Any, arguments: dict[str, Any], seconds: float) -> dict[str, Any]:
    lines, started = list[str](), time.process_time()
    try:
        report = fipscli.solve(problem, checks=False, time_limit=seconds, log=lines.append, **arguments).report
    except Exception as crash:  # one problem should not end the run
        report = {"status": f"raised {crash!r}"[:200], "warnings": []}
    found = {name: report.get(name) for name in ("status", "objective", "objective_error", "period", "N")}
    attempts = [match.groups() for match in map(_ATTEMPT.match, lines) if match]
    warnings = [warning["code"] for warning in report["warnings"]]
    return found | {"warnings": warnings, "attempts": attempts, "seconds": time.process_time() - started}


def _has_changed(old: dict[str, Any], new: dict[str, Any]) -> bool:
    if (old["status"], old["warnings"]) != (new["status"], new["warnings"]):
        return True
    quick, slow = sorted([old["seconds"], new["seconds"]])
    if slow > _SLOWER * quick + _NOTICEABLE_SECONDS:
        return True
    if new["objective"] is None:
        return new["status"] == "solved" and abs(new["period"] / old["period"] - 1) > 1e-6
    errors = (old["objective_error"] or 0) + (new["objective_error"] or 0)
    return abs(new["objective"] - old["objective"]) > errors + 1e-12 * abs(old["objective"])


def _in_words(outcome: dict[str, Any]) -> str:
    value = f"{outcome['objective']:.10g} +/- {outcome['objective_error'] or 0:.0e}" if outcome["objective"] else ""
    return " ".join([outcome["status"], value, *outcome["warnings"], f"N={outcome['N']} {outcome['seconds']:.1f} s"])


def _print_attempts(record: dict[str, dict[str, Any]]) -> None:
    counts = Counter(tuple(attempt) for outcome in record.values() for attempt in outcome["attempts"])
    print(f"\n{'attempt':<32}{'ran':>6}{'won':>6}")
    for name in sorted({name for name, _ in counts}):
        print(f"{name:<32}{counts[name, 'won'] + counts[name, 'lost']:>6}{counts[name, 'won']:>6}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("record", type=Path, help="the JSON file to write")
    parser.add_argument("--against", type=Path, help="an earlier record; only what differs from it is printed")
    parser.add_argument("--cases", type=Path, help="an expected.toml, which replaces the gallery")
    parser.add_argument("--groups", nargs="*", default=[], help="those of its groups to run; by default all")
    parser.add_argument("--seeds", type=int, default=10, help="of each generated family")
    parser.add_argument("--only", default="", help="a regular expression for the names of the solves")
    parser.add_argument("--time-limit", type=float, default=60)
    options = parser.parse_args()
    earlier = json.loads(options.against.read_text(encoding="utf-8")) if options.against else {}
    gallery = ((path.stem, path, {}) for path in sorted(Path("problems").glob("*.yaml")))
    record = {}
    for name, problem, arguments in (
        *(_cases(options.cases, options.groups) if options.cases else gallery),
        *(_generated(options.seeds) if options.seeds else ()),
    ):
        if re.search(options.only, name):
            record[name] = outcome = _outcome(problem, arguments, options.time_limit)
            if name not in earlier or _has_changed(earlier[name], outcome):
                before = f"\n    was {_in_words(earlier[name])}" if name in earlier else ""
                print(f"{name}: {_in_words(outcome)}{before}", flush=True)
            options.record.write_text(json.dumps(record, indent=1), encoding="utf-8")
    _print_attempts(record)


if __name__ == "__main__":
    main()
