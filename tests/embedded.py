"""Block arrivals to one exponential server by brute force, on a truncated embedded chain."""

import numpy as np
from scipy import stats


def one_interval(mean_services, size):
    """The transition matrix of the number found, over one interval of fixed length."""
    before, after = np.arange(size)[:, None], np.arange(size)
    matrix = stats.poisson.pmf(np.arange(-size, size + 1), mean_services)[before + 1 - after + size]
    matrix[:, 0] = stats.poisson.sf(before[:, 0], mean_services)
    matrix[-1, -1] += np.exp(-mean_services)
    return matrix / matrix.sum(axis=1, keepdims=True)


def fixed_point(matrix):
    system = matrix.T - np.eye(len(matrix))
    system[0] = 1
    return np.linalg.solve(system, np.eye(len(matrix))[0])


def found_by_arrivals(values, weights, m, alpha, service_rate, size):
    """The law of the number found in G(m, α)/M/1, one row per place in the block."""
    steps = [one_interval(service_rate * x, size) for x in values]
    steps.append(sum(w * step for w, step in zip(weights, steps, strict=True)))
    shares = np.append(alpha * np.asarray(weights), 1 - alpha)
    block = sum(w * np.linalg.matrix_power(s, m) for w, s in zip(shares, steps, strict=True))
    rows, places = np.tile(fixed_point(block), (len(steps), 1)), []
    for _ in range(m):
        places.append(shares @ rows)
        rows = np.array([row @ step for row, step in zip(rows, steps, strict=True)])
    return np.array(places)
