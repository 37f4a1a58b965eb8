"""What adfe.png shows. `adfe_drawing` draws it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fipscli.analysis.report import Report
from fipscli.fourier.interpolation import coefficients
from fipscli.mesh.arcs import ArcMesh
from fipscli.output.pictures.adfe_drawing import AdfePicture
from fipscli.output.reports.families import grouped
from fipscli.problem.problem import family_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DOTS = 3000  # beyond which they run together


def plot_adfe(report: Report) -> Figure:
    return adfe_picture(report)()


def adfe_picture(report: Report) -> AdfePicture:
    """A family is drawn as the largest of its entries at each place."""
    trajectory = report.trajectory
    problem, mesh, times = trajectory.problem.written, trajectory.point.mesh, trajectory.solution.times
    firsts = np.arange(0, mesh.N, -(-mesh.N // _MOST_DOTS))  # of each group of nodes, which shows its largest
    scaled = (trajectory.point.periodic_part() / trajectory.sizes[:, None])[list(trajectory.problem.shown.values())]
    if isinstance(mesh, ArcMesh):
        series = [mesh.series(row, index < len(problem.states))[:, -1] for index, row in enumerate(scaled)]
    else:
        series = [coefficients(row) for row in scaled]
    names, count = [variable.name for variable in problem.variables], len(problem.states)
    families = grouped(range(len(names)), names.__getitem__, lambda index: index < count)
    defects = np.reshape([report.adfe[own].max(axis=0) for own in families if own[0] < count], (-1, mesh.N))
    return AdfePicture(
        names=[f"{family_of(names[own[0]])}, worst" if own[1:] else names[own[0]] for own in families],
        times=times(mesh.fractions)[firsts],
        defects=np.maximum.reduceat(defects, firsts, axis=1),
        amplitudes=[np.abs([series[index] for index in own]).max(axis=0) for own in families],
        edges=times(mesh.edges) if isinstance(mesh, ArcMesh) else None,
        period=trajectory.period,
        time_unit=problem.parameters["period"].unit,
    )
