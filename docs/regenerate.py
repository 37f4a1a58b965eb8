"""Redraws the gallery's pictures and remakes the table of errors in trust.md: python -m docs.regenerate

Given names of examples, it redraws only their pictures.
"""

import re
import sys
import tempfile
from pathlib import Path

from PIL import Image

import fipscli
from fipscli.output.pictures.style import DPI
from tests.references import gallery_references
from tests.support import GALLERY, solve_example

DOCS = Path(__file__).parent
PAGE_DPI, COLOURS = 110, 96  # legible on a page, and light in the repository
SWEEPS = {"comfort": ({"w": "0.005..0.3:11:log"}, "bill:discomfort")}  # shown by a sweep, and what it draws
BRANCHES = {"duffing": {"w": "0.8..2"}}  # shown by a branch


def draw_gallery(names: list[str]) -> None:
    for name in names or sorted(path.stem for path in GALLERY.glob("*.yaml")):
        with tempfile.TemporaryDirectory() as folder:
            if name in SWEEPS:
                fipscli.sweep(fipscli.example(name), SWEEPS[name][0], draw=SWEEPS[name][1], out=folder)
                drawn = "sweep.png"
            elif name in BRANCHES:
                fipscli.branch(fipscli.example(name), BRANCHES[name], out=folder)
                drawn = "branch.png"
            else:
                solve_example(name, out=folder)
                drawn = "solution.png"
            picture = Image.open(Path(folder, drawn)).convert("RGB")
            smaller = picture.resize([side * PAGE_DPI // DPI for side in picture.size], Image.Resampling.BOX)
            few = smaller.quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
            few.save(DOCS / "images" / f"{name}.png", optimize=True)


def error_table() -> str:
    lines = ["| problem | N, automatic | estimated | true | at N = 15: estimated | true |", "| --- " * 6 + "|"]
    for name, values, truth, doubt, _ in gallery_references():
        cells = [" ".join([name, *(f"{key}={value}" for key, value in values.items())])]
        for N in (None, 15):
            report = solve_example(name, set=values, N=N).report
            error, floor = abs(report["objective"] - truth), doubt * abs(truth)
            cells += [str(report["N"])] * (N is None)
            cells += [f"{report['objective_error']:.0e}", f"{error:.0e}" if error > floor else f"< {floor:.0e}"]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def write_error_table() -> None:
    page = DOCS / "trust.md"
    marked = f"<!-- errors -->\n{error_table()}\n<!-- /errors -->"
    page.write_text(re.sub(r"(?s)<!-- errors -->.*<!-- /errors -->", marked, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    if not sys.argv[1:]:
        write_error_table()
    draw_gallery(sys.argv[1:])
