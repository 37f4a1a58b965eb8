"""Prints the paper's Table 1 beside the periodic optima. Usage: table_1.py PAPER_SWEEP.csv PERIODIC_SWEEP.csv"""

import csv
import sys
from pathlib import Path


def rows(path: str) -> list[dict[str, str]]:
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


print("| b | T | N | J, `paper` | its ADFE | its gap | J, `periodic` | its ADFE | its gap |\n" + "| --- " * 9 + "|")
for paper, periodic in zip(rows(sys.argv[1]), rows(sys.argv[2]), strict=True):
    cells = [paper["b"], paper["T"], paper["N"]]
    for row in (paper, periodic):
        cells += [
            f"{float(row['objective']):.8e}",
            f"{float(row['adfe_max']):.0e}",
            f"{float(row['periodicity_gap']):.4g}",
        ]
    print(f"| {' | '.join(cells)} |")
