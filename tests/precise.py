"""Reference values in 60-digit arithmetic, by textbook formulas that share no code with mapkit."""

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 60


def matrices(process):
    """D0 and D1, with the diagonal made exact from the other rates."""
    D0, D1 = mp.matrix(process.D0.tolist()), mp.matrix(process.D1.tolist())
    for i in range(D0.rows):
        D0[i, i] = 0
        D0[i, i] = -sum(D0[i, :]) - sum(D1[i, :])
    return D0, D1


def stationary(generator):
    system = generator.copy()
    system[:, 0] = mp.ones(system.rows, 1)
    return (system**-1)[0, :]


def kron(a, b):
    return mp.matrix(np.kron(np.array(a.tolist()), np.array(b.tolist())).tolist())


def acf(process, lag):
    D0, D1 = matrices(process)
    N = (-D0) ** -1
    alpha = stationary(N * D1 - mp.eye(N.rows))
    mean = sum(alpha * N)
    return float(
        (sum(alpha * N * (N * D1) ** lag * N) - mean**2) / (2 * sum(alpha * N * N) - mean**2)
    )


def idc(process, t):
    D0, D1 = matrices(process)
    Q, one = D0 + D1, mp.ones(D0.rows, 1)
    pi = stationary(Q)
    rate, Z = sum(pi * D1), (one * pi - Q) ** -1
    limit = 1 - 2 * rate + 2 * sum(pi * D1 * Z * D1) / rate
    if t == np.inf:
        return float(limit)
    return float(
        limit - 2 * sum(pi * D1 * (mp.eye(Q.rows) - mp.expm(Q * t)) * Z * Z * D1) / (rate * t)
    )


def mean_number(arrivals, service):
    """E[N] of the MAP/MAP/1 queue, by logarithmic reduction."""
    (D0, D1), (S0, S1) = matrices(arrivals), matrices(service)
    Ia, Is = mp.eye(D0.rows), mp.eye(S0.rows)
    up, idle, down = kron(D1, Is), kron(D0, Is), kron(Ia, S1)
    local, identity = idle + kron(Ia, S0), mp.eye(up.rows)
    H, L = (-local) ** -1 * up, (-local) ** -1 * down
    G, T = L, H
    while mp.mnorm(T, 1) > 1e-40:
        scale = (identity - H * L - L * H) ** -1
        H, L = scale * H * H, scale * L * L
        G, T = G + T * L, T * H
    R = up * (-local - up * G) ** -1
    empty, total = stationary(idle + R * down), (identity - R) ** -1
    return float(sum(empty * R * total * total) / sum(empty * total))
