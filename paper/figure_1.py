"""Draws the paper's Figure 1, with each strip just inside the nearest pole. Usage: figure_1.py PICTURE.png"""

import sys
from math import pi
from pathlib import Path

from fipscli.analysis.quadrature import study_quadrature
from fipscli.output.pictures.study_plots import plot_quadrature
from fipscli.output.pictures.style import as_png

FUNCTIONS = (("2*sin(3*t - 1) + 1", 2 * pi / 3, 3.0), ("1/(2 - cos(t))", 2 * pi, 1.3), ("1/(sin(t)^2 + 16)", pi, 2.09))

studies = [study_quadrature(text, period, list(range(10, 101, 10)), beta) for text, period, beta in FUNCTIONS]
Path(sys.argv[1]).write_bytes(as_png(plot_quadrature(studies)))
