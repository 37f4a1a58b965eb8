"""Problems with switches and active limits, from the file to 8 digits."""

from pathlib import Path

from benchmarks.cases import BATTERY, NON_SMOOTH
from benchmarks.duels import duel, duel_table, summary


def report(folder: Path) -> str:
    duels = [duel(case, folder) for case in NON_SMOOTH]
    exact = duel(BATTERY, folder)  # on the peer's first mesh
    means = f"The geometric mean is {summary([*duels, exact])}.\nWithout the battery it is {summary(duels)}."
    return f"{duel_table([*duels, exact])}\n\n{means}"
