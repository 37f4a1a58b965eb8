import json

import jsonschema
import pytest
import yaml

from fipscli.output.reports.description import describe
from tests.support import GALLERY, read

CLEAN = """\
period: 24
parameters:
  k: 0.25
states:
  x: {min: 0, unit: °C}
controls: [u]
dynamics:
  x: u - k*x
cost: u^2
constraints:
  - -1 <= u <= 1
"""


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        *(changed("\n", end) for end in ("\r\n", "\r", "  \n", "\n\n")),
        changed("  ", "\u00a0\u00a0").replace(": ", ":\u00a0"),
        changed("period", "Period ").replace("dynamics", "DYNAMICS").replace("min", "Min"),
        changed("[u]", "u"),
        changed("[u]", "\n  - u"),
        changed("[u]", "\n  u:"),
        changed("  x: {", "  - x: {"),
        changed("constraints:\n  -", "constraints:"),
        changed("-1 <= u <= 1", "−1 ≤ u ≤ 1"),
        changed("u - k*x", "u\n    - k * x  # a comment"),
        changed("0.25", "{value: 25e-2}"),
        changed("{min: 0, unit: °C}", "{<<: {min: 0, unit: K}, unit: °C}"),
        "---\n" + CLEAN + "definitions:\ntables: {}\noptions: ~\n...\n",
    ],
    ids=range(22),
)
def test_ordinary_files_read_as_the_clean_one(data):
    assert describe(read(data)) == describe(read(CLEAN))


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (changed("0.25", "0,25"), 3, "0.25"),
        (changed("min: 0", "min: 0,5"), 5, "0.5"),
        (changed("min: 0", "min: max(0, k)"), 5, "a comma splits"),
        (changed("min: 0", "min:0"), 5, "a colon and a space"),
        (changed("  k:", "\tk:"), 3, "a tab"),
        (changed("dynamics", "dynamic"), 7, "Did you mean 'dynamics'"),
        (changed("cost", "minimize"), 9, "Did you mean 'cost'"),
        (changed("  k: 0.25", "  k: 0.25\n  k: 1"), 4, "repeated"),
        (CLEAN + "Cost: 1", 12, "repeated"),
        (changed("[u]", "[u, k]"), 6, "already declared on line 3"),
        (changed("[u]", "[u, t]"), 6, "built in"),
        (changed("[u]", "[u, a-b]"), 6, "cannot be a name"),
        (changed("[u]", "{u: {initial: 0}}"), 6, "unknown key 'initial'"),
        (changed("states:", "states:\n  y:"), 5, "'y' has no dynamics"),
        (changed("0.25", "k + 1"), 3, "circle"),
        (changed("0.25", "x"), 3, "cannot depend on a state"),
        (changed("24", "t"), 1, "cannot depend on t"),
        (changed("24", "-24"), 1, "must be positive"),
        (changed("0.25", "{value: 1, guess: 2}"), 3, "either a constant or a free scalar"),
        (changed("0.25", ""), 3, "is empty"),
        (changed("min: 0", "min: 2, max: 1"), 5, "no value of x"),
        (changed("min: 0", "min: 2, initial: 1"), 5, "outside its bounds"),
        (changed("-1 <= u <= 1", "u + 1"), 11, "needs <="),
        (changed("u^2", "!!python/object/apply:os.getcwd []"), 9, "tags are not read"),
        (CLEAN + "maximize: u", 12, "not both"),
        (CLEAN + "options: {solver: slsq}", 12, "Did you mean 'slsqp'"),
        (CLEAN + "---\nperiod: 1", 13, "second YAML document"),
        (changed("[u]", "[u"), 7, "not valid YAML"),
        (changed("[u]", "[" * 5000), 6, "nesting limit"),
    ],
    ids=range(29),
)
def test_errors_give_the_line_and_the_cause(text, line, words):
    with pytest.raises(ValueError, match=f"p.yaml:{line}: ") as error:
        read(text)
    assert words in str(error.value)


def test_all_errors_come_at_once():
    with pytest.raises(ValueError) as error:
        read(changed("k*x", "kk*xx").replace("u^2", "2u").replace("min", "mn"))
    assert [fault.place.line for fault in error.value.faults] == [5, 8, 8, 9]


def test_size_limits():
    laughs = "a0: &a0 [ha, ha]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))
    for text in (laughs, CLEAN + "#" * 2**20):
        with pytest.raises(ValueError, match="size limit of 1 MB"):
            read(text)


@pytest.mark.parametrize("data", [b"", b"# nothing", b"just words", b"PK\x03\x04", b"\x00\x01\x02", b"\x81\x8d"])
def test_what_is_no_problem_file(data):
    with pytest.raises(ValueError, match="p.yaml"):
        read(data)


def test_the_schema_takes_the_gallery_and_refuses_a_misspelt_key(fips):
    schema = json.loads(fips("schema").stdout)
    validator = jsonschema.Draft202012Validator(schema)
    for path in GALLERY.glob("*.yaml"):
        # Keys are strings in JSON, and to an editor; PyYAML reads `on` as a boolean.
        validator.validate(json.loads(json.dumps(yaml.safe_load(path.read_text(encoding="utf-8")))))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(changed("min", "mn")), schema)
