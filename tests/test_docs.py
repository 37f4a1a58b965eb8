"""The manual's examples run, and it misses no command, flag, field or warning."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fipscli
from fipscli.cli import main
from fipscli.output.results import RESULT_FILES
from tests.support import GALLERY, ROOT, solve_example

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def runnable(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(kind, name, code) for kind, name, code in blocks if name or kind in ("sh", "python")]


@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    blocks = runnable(page)
    for tool in ("bash", "jq", "make"):
        if not shutil.which(tool) and (tool == "bash" or any(f"{tool} " in code for _, _, code in blocks)):
            assert not os.environ.get("CI"), f"CI must install {tool}"
            pytest.skip(f"needs {tool}")
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    monkeypatch.chdir(tmp_path)
    names = {}  # shared by the page's Python blocks, as by a notebook's cells
    for kind, name, code in blocks:
        if name:
            (tmp_path / name).write_text(code, encoding="utf-8")
        elif kind == "python":
            exec(code, names)
        else:
            command = ["bash", "-eo", "pipefail", "-c", code]
            run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200)
            assert run.returncode == 0, code + run.stderr


@pytest.mark.parametrize("name", main.commands)
def test_each_command_has_an_example_and_is_documented(fips, name):
    reference = text_of("command-line.md")
    assert re.search(rf"Example:\s+.*fips {name}", fips(name, "--help").stdout)
    assert f"fips {name}" in reference
    for option in main.commands[name].params:
        assert not option.opts[0].startswith("-") or option.opts[0] in reference


def test_fields_warnings_and_examples_are_documented():
    report = solve_example("oscillator").report
    assert not [field for field in (*report, *report["checks"]) if f"`{field}`" not in text_of("command-line.md")]
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "fipscli").rglob("*.py"))
    warnings = set(re.findall(r'(?:(?:Notice|_warn)\(|"code":)\s*"(\w+)"', source))
    warnings -= {"no_bound"}  # that one is quadrature's
    assert warnings == set(
        re.findall(r"^\| `(\w+)`", text_of("troubleshooting.md").split("## Warnings")[1], re.MULTILINE)
    )
    examples = {path.stem for path in GALLERY.glob("*.yaml")}
    by_field, entries = text_of("gallery.md").split("## The examples")
    assert examples == set(re.findall(r"^### (.*)", entries, re.MULTILINE))
    assert examples <= set(re.findall(r"\]\(#([\w-]+)\)", by_field))
    assert not [name for name in RESULT_FILES if f"`{name}`" not in text_of("command-line.md")]


def test_feedback_fields_are_documented():
    added = fipscli.feedback(fipscli.example("oscillator"), checks=False).report.keys()
    added -= solve_example("oscillator").report.keys()
    assert added and not [field for field in added if f"`{field}`" not in text_of("feedback.md")]


def test_public_names_are_documented():
    names = set(fipscli.__all__)
    for kind in (fipscli.Result, fipscli.SweepResult, fipscli.PiTestResult):
        names |= {name for name in (*vars(kind), *kind.__annotations__) if not name.startswith("_")}
    assert not [name for name in names if not re.search(rf"`{name}[`(]", text_of("python.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", BLOCK.sub("", path.read_text(encoding="utf-8")), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(listed) == [page.name for page in PAGES[1:]]


def test_version_and_completion(fips):
    assert re.fullmatch(r"fips, version \d+\.\d+\.\d+\n", fips("--version").stdout)
    assert "_FIPS_COMPLETE" in fips("completion", "zsh").stdout
    asked = {"_FIPS_COMPLETE": "bash_complete", "COMP_WORDS": "fips examples van", "COMP_CWORD": "2"}
    assert fips(env=asked, prog_name="fips").stdout == "plain,van-der-pol\n"
