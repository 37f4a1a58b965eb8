"""Whatever is read, the result is a problem or a clear error. FIPS_FUZZ=20000 runs longer, with fresh seeds."""

import os
from contextlib import suppress

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fipscli.model.model import Model
from fipscli.output.reports.description import describe
from fipscli.problem.errors import InputError
from fipscli.sweeps.points import read_points
from tests.support import GALLERY, read, solve

EXAMPLES = int(os.environ.get("FIPS_FUZZ", 150))
fuzz = settings(
    max_examples=EXAMPLES,
    derandomize=EXAMPLES == 150,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

WORDS = [
    "x",
    "u",
    "k",
    "s",
    "t",
    "T",
    "pi",
    "0",
    "1",
    "2.5",
    "1e308",
    "inf",
    "f",
    "mean",
    "at",
    "where",
    "max",
    "Piecewise",
    "delay",
    "g",
]
WORDS += [*"+-*/^(),<>=²√|&!'\"#:{}[] \n\t", "True", "and", "not", "sqrt", "lambda", "__import__", "free"]
SOUP = st.lists(st.sampled_from(WORDS), max_size=14).map("".join)
FORMS = [
    "({} + {})",
    "({}*{})",
    "({}/{})",
    "({}^{})",
    "max({}, {})",
    "at({}, {})",
    "mod({}, {})",
    "where({} < 1, {}, 2)",
]
FORMS += ["mean({}) - {}", "integral({})*{}", "f({}) + sqrt({})", "sign({})*log({})", "where({0} > 0, {0}, 0*{1})"]
FORMS += ["delay({}, {})", "delay({}, 0.7) + {}", "g({})*{}"]
VALID = st.recursive(
    st.sampled_from(WORDS[:10]), lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner), max_leaves=5
)
SLOTS = {
    "period": "2",
    "k": "1",
    "guess": "1",
    "min": "-9",
    "advance": "0",
    "d": "x",
    "rate": "u - x",
    "cost": "u^2",
    "limit": "9",
    "response": "1/(1 + s)",
}
TEMPLATE = """
period: "{period}"
parameters: {{k: "{k}", s: {{guess: 1, min: 0.5, max: 2}}}}
tables: {{f: {{x: [0, 1, 2], y: [1, 0, 2], interpolation: linear}}}}
filters: {{g: {{transfer: "{response}"}}}}
states: {{x: {{guess: "{guess}", min: "{min}", advance: "{advance}"}}}}
controls: u
definitions: {{d: "{d}"}}
dynamics: {{x: "{rate}"}}
cost: "{cost} + d^2"
constraints: "x + u <= {limit}"
"""
FILES = [path.read_text(encoding="utf-8") for path in sorted(GALLERY.glob("*.yaml")) if "year" not in path.name]


def reads(data, folder=GALLERY):
    """The problem, or None after an error that can be printed."""
    try:
        problem = read(data, folder)
    except InputError as error:
        assert str(error).strip()
        return None
    assert describe(problem)
    with np.errstate(all="ignore"):
        assert Model(problem).outputs
    return problem


@fuzz
@given(st.sampled_from(sorted(SLOTS)), SOUP | VALID | st.text(max_size=12))
def test_expressions(slot, text):
    reads(TEMPLATE.format(**{**SLOTS, slot: text}).encode(errors="replace"))


@settings(fuzz, max_examples=EXAMPLES // 5)
@given(st.dictionaries(st.sampled_from(sorted(SLOTS)), VALID, min_size=1, max_size=2))
def test_whatever_reads_gets_a_verdict(slots):
    with suppress(InputError):
        report = solve(TEMPLATE.format(**{**SLOTS, **slots}), N=9, time_limit=0.3).report
        assert report["status"] != "solved" or report["checks"]["kkt_residual"] <= 1e-7


@fuzz
@given(st.sampled_from(FILES), st.lists(st.tuples(st.floats(0, 1), st.integers(0, 20), SOUP), min_size=1, max_size=3))
def test_damaged_files(text, edits):
    for share, length, insert in edits:
        start = int(share * len(text))
        text = text[:start] + insert + text[start + length :]
    reads(text)


@fuzz
@given(st.binary(max_size=60))
def test_bytes(data):
    assert reads(data) is None


CELLS = [
    "b",
    "T",
    "N",
    "1",
    "2",
    "0.5",
    "1,5",
    "1.234",
    "1e999",
    "-",
    "",
    '"',
    "1/2/2025",
    "2025-01-02",
    "13:00",
    "25:61",
    "é",
    "\0",
]
SHEETS = st.builds(
    lambda head, rows, mark: "\n".join(mark.join(row) for row in (head, *rows)),
    st.sampled_from([["b", "T"], ["T", "b", "N"], ["b"]]),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=3), max_size=4),
    st.sampled_from(",;\t "),
)


@fuzz
@given(text=SHEETS | st.text(max_size=30), values=SOUP | st.text("0123456789.:,-elog", max_size=12))
def test_sheets_and_ranges(tmp_path, text, values):
    (tmp_path / "d.csv").write_bytes(text.encode(errors="replace"))
    reads("period: 1\nstates: x\ndynamics: {x: f(t)}\ntables: {f: {file: d.csv, x: T, y: b, time_unit: h}}", tmp_path)
    problem = read("period: 1\nstates: x\nparameters: {b: 1}\ndynamics: {x: b}")
    for over, cases in (({}, tmp_path / "d.csv"), ({"b": values}, None)):
        with suppress(InputError):
            assert not np.isnan(read_points(problem, over, cases)[0]).any()
