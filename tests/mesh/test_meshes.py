"""Both kinds of mesh keep the promises of `Mesh`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fipscli.mesh.arcs import ArcMesh, Edge
from fipscli.mesh.even import even_mesh

ARCS = ArcMesh.with_breaks(np.array([0.13, 0.6]), 10, 0.1)
each_mesh = pytest.mark.parametrize("mesh", (even_mesh(41), ARCS), ids=("fourier", "arcs"))


def wave(s):
    return np.exp(np.sin(2 * np.pi * s))


def slope(s):
    return 2 * np.pi * np.cos(2 * np.pi * s) * wave(s)


@each_mesh
def test_calculus(mesh):
    s, elsewhere = mesh.fractions, np.array([0.0, 0.07, 0.6, 0.999, 1.3])
    assert mesh.mean(wave(s)) == pytest.approx(np.i0(1), rel=1e-13)
    assert_allclose(mesh.differentiate(wave(s)), slope(s), atol=1e-7)
    assert_allclose(mesh.integrate(slope(s)), wave(s) - 1, atol=1e-9)
    assert_allclose(mesh.interpolant(wave(s), continuous=True)(elsewhere), wave(elsewhere), atol=1e-9)
    assert_allclose(mesh.interpolant(wave(s), True, derivative=1)(elsewhere), slope(elsewhere), atol=1e-6)


@each_mesh
@pytest.mark.parametrize("at", (0.0, 0.13, 0.37, 1.0))
def test_point_weights(mesh, at):
    values = wave(mesh.fractions)
    for continuous in (False, True):
        assert mesh.mean(mesh.point_weights(at, continuous, 0) * values) == pytest.approx(wave(at), abs=1e-7)
    assert mesh.mean(mesh.point_weights(at, True, 1) * values) == pytest.approx(slope(at), abs=1e-6)


@each_mesh
def test_the_three_forms_of_the_rate_operator_agree(mesh):
    rows, columns, values = mesh.rate_entries()
    matrix, x = np.zeros((mesh.N, mesh.N)), np.random.default_rng(0).standard_normal((2, mesh.N))
    np.add.at(matrix, (rows, columns), values)
    assert_allclose(mesh.differentiate(x), x @ matrix.T, atol=1e-9)
    assert_allclose(mesh.differentiate_transposed(x), x @ matrix, atol=1e-9)


def test_three_radau_nodes_are_the_published_ones():
    mesh, root = ArcMesh.with_breaks(np.zeros(0), 3, 1.0), np.sqrt(6)
    assert_allclose(mesh.fractions, [(4 - root) / 10, (4 + root) / 10, 1])
    assert_allclose(mesh.weights / 3, [(16 - root) / 36, (16 + root) / 36, 1 / 9])


def test_each_side_of_a_break_takes_its_own_value():
    values = ARCS.sample(lambda s: np.where((s >= 0.13) & (s < 0.6), 5.0, 1.0))
    assert ARCS.mean(values) == pytest.approx(1 + 4 * 0.47, rel=1e-14)
    assert_allclose(ARCS.interpolant(values)(np.array([0.13 - 1e-9, 0.13 + 1e-9])), [1, 5])


def test_dividing_keeps_the_breaks():
    finer = ARCS.with_about(3 * ARCS.N)
    assert finer.N == 3 * ARCS.N
    assert finer.edges[finer.kinds == Edge.KNOWN].tolist() == [0, 0.13, 0.6, 1]
