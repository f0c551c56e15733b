"""The solvers of quasi-birth-and-death processes, against their chains written out in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from mapkit.markov.algebra import with_diagonal
from mapkit.markov.levels import solve_levels
from mapkit.markov.qbd import QBD
from mapkit.markov.reduction import Move, first_return


def blocks(seed, marks, load):
    """Return moves of this rank, the local rates, and the stationary phases."""
    rng = np.random.default_rng(seed)
    up, down = (Move(rng.random((4, marks)), rng.dirichlet(np.ones(4), marks)) for _ in range(2))
    up, local = Move(load * up.rates, up.marks), rng.random((4, 4))
    return up, local, down, null_row(up.dense() + local + down.dense())


def null_row(rates):
    system = with_diagonal(rates)
    system[:, 0] = 1
    return linalg.solve(system.T, np.eye(len(system))[0])


def iterate_first_passage(up, local, down):
    middle, G = with_diagonal(local, up.total + down.total), np.zeros((4, 4))
    for _ in range(300):
        G = linalg.solve(-middle - up.dense() @ G, down.dense())
    return G, middle


@pytest.mark.parametrize("marks", [1, 2, 4], ids=["doubling", "doubling", "cyclic reduction"])
def test_first_passages_and_the_geometric_tail(marks):
    up, local, down, phases = blocks(marks, marks, 0.3)
    G, middle = iterate_first_passage(up, local, down)
    assert_allclose(first_return(up, local, down)[0] @ down.marks, up.dense() @ G, rtol=1e-12)
    tail = QBD(up, local, down, phases, phases @ (down.total - up.total))
    R = up.dense() @ linalg.inv(-middle - up.dense() @ G)
    assert_allclose(up.rates @ tail.times, R, rtol=1e-12)
    level, weights, counts = np.arange(1.0, 5), np.array([1, 0, 2, 0.5]), np.array([0.0, 3, 50])
    flow, column = level @ up.rates, tail.times @ weights
    terms = np.array([level @ np.linalg.matrix_power(R, k) @ weights for k in range(1, 200)])
    assert_allclose(tail.project(flow, counts, column), terms[[0, 3, 50]], rtol=1e-11)
    assert_allclose(tail.sums(flow, counts, column), [0, terms[:3].sum(), terms[:50].sum()])
    assert_allclose([tail.step(flow) @ column, tail.total(flow) @ column], [terms[1], terms.sum()])
    far = np.log(terms[100]) + 1e6 * np.log(abs(linalg.eigvals(R)).max())
    assert_allclose(tail.log_project(flow, np.array([1e6 + 100]), column), far, rtol=1e-12)
    flows, surplus = tail.left_balance()
    assert_allclose(surplus, flows - tail.step(flows), rtol=1e-11)


@pytest.mark.parametrize(("servers", "top"), [(1, 0), (1, 1), (3, 3), (1, 150), (3, 150), (70, 99)])
def test_finitely_many_levels(servers, top):
    up, local, down, phases = blocks(7, 2, 1)
    up = Move(up.rates * servers * (phases @ down.total) / (phases @ up.total), up.marks)
    service, busy = np.eye(4, k=1), np.minimum(np.arange(top + 1), servers)
    rates = np.kron(np.eye(top + 1, k=1), up.dense()) + np.kron(np.eye(top + 1), local)
    rates += np.kron(np.diag(busy), service) + np.kron(np.diag(busy[1:], -1), down.dense())
    rates[-4:, -4:] += up.dense()
    levels = solve_levels(up, local, service, down, servers, top, up.dense())
    assert_allclose(levels.plain().ravel(), null_row(rates), rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("ratio", [1e-9, 1.001, 1e9])
def test_levels_far_outside_the_range_of_doubles(ratio):
    one, none, top = np.ones((1, 1)), np.zeros((1, 1)), 100_000
    levels = solve_levels(Move(ratio * one, one), none, none, Move(one, one), 1, top, ratio * one)
    exact = np.arange(top + 1) * np.log(ratio)
    exact += np.log1p(-min(ratio, 1 / ratio)) - exact.max()
    assert_allclose(levels.logs()[:, 0], exact, rtol=1e-13, atol=1e-9)
