"""The problems of the race. Every tool gets the same guess and is asked for the same accuracy."""

import re
from dataclasses import dataclass
from math import pi
from pathlib import Path

GALLERY = Path(__file__).parent.parent / "problems"
_SWING = """states:
  x1: {guess: 0.3*cos(2*pi*t/T)}
  x2: {guess: -0.5*sin(2*pi*t/T)}
controls:
  u: {guess: -0.8*cos(2*pi*t/T)}
"""


@dataclass(frozen=True)
class Case:
    name: str
    text: str
    truth: float  # the objective, or without one the period
    accuracy: float = 1e-8
    pinned: str | None = None  # a state that the peers hold at t = 0, so that the cycle cannot shift

    def saved(self, folder: Path) -> Path:
        path = folder / f"{self.name}.yaml"
        path.write_text(self.text, encoding="utf-8")
        return path


def example(name: str, *changes: tuple[str, str]) -> str:
    text = (GALLERY / f"{name}.yaml").read_text(encoding="utf-8")
    for old, new in changes:
        text, count = re.subn(old, new, text)
        assert count, old
    return text


def heated_rod(cells: int = 40) -> str:
    """The heat equation, heated at one end to follow a set point that moves along the rod."""
    sides = ["u", *(f"y{i}" for i in range(cells)), f"y{cells - 1}"]
    dynamics = "".join(f"  y{i}: k*({sides[i]} - 2*y{i} + {sides[i + 2]}) - 0.5*y{i}\n" for i in range(cells))
    misses = " + ".join(f"(y{i} - exp(sin(2*pi*t - {i / cells})))^2" for i in range(cells))
    head = f"period: 1\nparameters: {{k: {cells**2}}}\nstates: [{', '.join(sides[1:-1])}]\ncontrols: [u]\n"
    return f"{head}dynamics:\n{dynamics}cost: ({misses})/{cells} + 0.01*u^2\n"


# Without a moving guess the peers stop at the oscillator's saddle.
_MOVING = (r"states: \[x1, x2\]\ncontrols: \[u\]\n", _SWING)
OSCILLATOR = example("oscillator", _MOVING, ("b: 0.2475", "b: 0.1"), ("4.431736", "3.6343132"))
SMOOTH = (
    Case("oscillator", OSCILLATOR, -2.318756176e-2, pinned="x2"),
    Case("oscillator-free-period", example("oscillator-free-period", _MOVING), -2.327106429e-2, pinned="x2"),
    Case("solar-heating", example("solar-heating"), 11272.279267),
    Case("wave-energy", example("wave-energy"), 1060.95**2 / (8 * 1004.97)),
    Case("dosing", example("dosing"), 3.2),
    Case("crank", example("crank"), 0.238322847454),
    Case("isoperimetric", example("isoperimetric"), 1 / (4 * pi), pinned="y"),
    Case("van-der-pol", example("van-der-pol"), 6.663286859323, pinned="v"),
)
ROUGH = (
    Case("dynamic-soaring", example("dynamic-soaring"), 0.0635869566, 1e-3),
    Case("wave-bang-bang", example("wave-energy", ("f_max: 1e5", "f_max: 750")), 49.77937138, 1e-3),
    Case("algae-digester", example("algae-digester", (r"(?s)constraints:.*", "")), 0.61413473, 1e-5),
)
