"""The manual's examples run, and it misses no command, flag, field or warning."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from fipscli.cli import main
from tests.support import GALLERY, ROOT, solve_example

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def runnable(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(kind, name, code) for kind, name, code in blocks if name or kind in ("sh", "python")]


@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    blocks = runnable(page)
    for tool in ("bash", "jq", "make"):
        if not shutil.which(tool) and (tool == "bash" or any(f"{tool} " in code for _, _, code in blocks)):
            assert not os.environ.get("CI"), f"CI must install {tool}"
            pytest.skip(f"needs {tool}")
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for kind, name, code in blocks:
        if name:
            (tmp_path / name).write_text(code, encoding="utf-8")
            continue
        command = ["bash", "-eo", "pipefail", "-c", code] if kind == "sh" else [sys.executable, "-c", code]
        run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=200)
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
    warnings = set(re.findall(r'(?:Notice|_warn)\(\s*"(\w+)"', source)) - {"no_bound"}  # that one is quadrature's
    assert warnings == set(
        re.findall(r"^\| `(\w+)`", text_of("troubleshooting.md").split("## Warnings")[1], re.MULTILINE)
    )
    assert {path.stem for path in GALLERY.glob("*.yaml")} == set(
        re.findall(r"^## (.*)", text_of("gallery.md"), re.MULTILINE)
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_version_and_completion(fips):
    assert re.fullmatch(r"fips, version \d+\.\d+\.\d+\n", fips("--version").stdout)
    assert "_FIPS_COMPLETE" in fips("completion", "zsh").stdout
    asked = {"_FIPS_COMPLETE": "bash_complete", "COMP_WORDS": "fips examples van", "COMP_CWORD": "2"}
    assert fips(env=asked, prog_name="fips").stdout == "plain,van-der-pol\n"
