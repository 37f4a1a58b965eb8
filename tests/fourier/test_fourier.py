import numpy as np
import pytest
from numpy.testing import assert_allclose

from fipscli.fourier.differentiation import differentiate, differentiation_matrix
from fipscli.fourier.integration import integrate, integrate_to, integration_matrix
from fipscli.fourier.interpolation import interpolate, nodes, point_weights, resample, shift
from fipscli.fourier.spectrum import fast_odd_size, tail, zigzags

SIZES = (2, 3, 4, 7, 12, 33, 50)
PHASES = np.random.default_rng(0).random(9)


def papers_theta(N, limits):
    """The paper's sum, term by term, for the period 1."""
    modes = np.array([k for k in range(-(N // 2), (N + 1) // 2) if k])[:, None, None]
    terms = np.exp(-2j * np.pi * modes * nodes(N)) * (1 - np.exp(2j * np.pi * modes * limits[:, None])) / modes
    return (limits[:, None] + 1j / (2 * np.pi) * terms.sum(axis=0)) / N


@pytest.mark.parametrize("N", SIZES)
def test_matrices_are_the_real_part_of_the_papers_sums(N):
    assert_allclose(integration_matrix(N), papers_theta(N, nodes(N)).real, atol=1e-15)
    assert_allclose(integration_matrix(N, PHASES), papers_theta(N, PHASES).real, atol=1e-15)
    assert_allclose(integration_matrix(N, np.ones(1)), 1 / N, atol=1e-15)


@pytest.mark.parametrize("N", SIZES)
def test_interpolant_is_the_papers_cardinal_sum(N):
    values, angles = np.random.default_rng(N).standard_normal(N), np.pi * (PHASES[:, None] - nodes(N))
    cardinals = np.sin(N * angles) / (np.tan(angles) if N % 2 == 0 else np.sin(angles)) / N
    assert_allclose(interpolate(values, PHASES), cardinals @ values, atol=1e-12)
    assert_allclose(point_weights(N, PHASES[0]) / N, cardinals[0], atol=1e-12)


@pytest.mark.parametrize("N", SIZES)
@pytest.mark.parametrize("M", (1, 2, 5, 6, 24, 101))
def test_fft_forms_agree_with_the_sums(N, M):
    values = np.random.default_rng(N).standard_normal((2, N))
    assert_allclose(resample(values, M), interpolate(values, nodes(M)), atol=1e-13)
    assert_allclose(shift(values, 0.3), interpolate(values, nodes(N) + 0.3), atol=1e-13)
    assert_allclose(integrate(values), integrate_to(values, nodes(N)), atol=1e-14)


@pytest.mark.parametrize("N", (41, 64, 301))
def test_closed_forms(N):
    angle = 2 * np.pi * nodes(N)
    values, slopes = np.exp(np.sin(angle)), 2 * np.pi * np.cos(angle) * np.exp(np.sin(angle))
    assert_allclose(differentiate(values), slopes, atol=2e-12)
    assert_allclose(integrate(slopes + 2), values - 1 + 2 * nodes(N), atol=1e-14)
    assert_allclose(differentiation_matrix(N), -differentiation_matrix(N).T)


def test_theta_is_blind_to_the_top_mode_of_an_even_grid():
    assert_allclose(integrate((-1.0) ** np.arange(12)), 0, atol=1e-16)


def test_large_grids_interpolate_without_a_matrix():
    phases = np.append(np.random.default_rng(1).random(500), [0, 0.5])
    wave = lambda phase: np.cos(2 * np.pi * 4000 * phase + 1)  # noqa: E731
    assert_allclose(interpolate(wave(nodes(8760)), phases), wave(phases), atol=2e-11)


def test_spectrum_tools():
    assert tail(np.sin(2 * np.pi * nodes(21))) < 1e-15 < 0.01 < tail(nodes(21))
    assert zigzags((-1.0) ** np.arange(10)).all()
    assert not zigzags(np.repeat([0.0, 1.0], 10)).any()
    assert [fast_odd_size(N) for N in (20, 21, 130, 1000)] == [21, 21, 135, 1029]
