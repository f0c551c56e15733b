"""The k-means and the least squares that `auto` and the network decomposition share."""

from itertools import islice
from typing import NamedTuple

import numpy as np
import pytest
from scipy.cluster.vq import kmeans2

from mapkit.kmeans import k_means
from mapkit.least_squares import Damping, descend, multipliers


@pytest.mark.parametrize("shape", [(300,), (300, 1), (300, 3)])
def test_k_means_ends_where_scipy_finds_nothing_to_move(shape):
    points = np.random.default_rng(1).exponential(size=shape)
    labels = k_means(points, 4, 100)
    centres = np.array([points[labels == k].mean(axis=0) for k in range(4)])
    assert (kmeans2(points, centres, minit="matrix")[1] == labels).all()


def test_a_weight_counts_as_so_many_points():
    points, weights = np.random.default_rng(2).random((40, 2)), np.arange(40) % 5 + 1
    repeated = k_means(np.repeat(points, weights, axis=0), 5, 20)
    assert (np.repeat(k_means(points, 5, 20, weights), weights) == repeated).all()


@pytest.mark.parametrize("shape", [(2,), (2, 1)])
def test_equal_points_are_one_group(shape):
    assert k_means(np.ones(shape), 6, 3).tolist() == [0, 0]


class Point(NamedTuple):
    x: np.ndarray
    cost: float


def test_descent_finds_the_nearest_point_of_a_sphere():
    def point(x):
        return Point(x, (x @ x - 1) ** 2)

    def linearize(at):
        slope, residual = 2 * at.x[None], [at.x @ at.x - 1]
        return lambda damping: point(at.x - multipliers(slope @ slope.T, damping, residual) @ slope)

    start = np.array([0.03, 0.04, 0.12])
    path = list(islice(descend(point(start), linearize, Damping(1e-3, 1e-6, 3, 8)), 100))
    assert len(path) < 100
    assert (np.diff([p.cost for p in path]) < 0).all()
    assert path[-1].x == pytest.approx(start / 0.13)
