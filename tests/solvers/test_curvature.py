import numpy as np
import pytest

import fipscli
from fipscli.mesh.arcs import ArcMesh
from fipscli.nlp.point import Point
from fipscli.search.local.descent import descend
from fipscli.solvers.curvature import Curvature
from tests.support import OSCILLATOR, task_for


@pytest.mark.parametrize(("b", "verdict"), [(0.2, "saddle"), (0.3, "minimum")])
def test_the_sparse_curvature_test_at_rest(b, verdict):
    """The oscillator's rest is a saddle for b < 1/4."""
    task = task_for(fipscli.load(OSCILLATOR).with_values({"b": b}))
    mesh = ArcMesh.with_breaks(np.zeros(0), 6, 0.02)
    with np.errstate(all="ignore"):
        rest = descend(task, Point(mesh, np.zeros((3, mesh.N)), np.zeros(0), np.zeros(2)))
        assert (rest.cost, Curvature(rest).verdict()) == (0, verdict)
