"""Descriptors and queues of random models, by mapkit and by its peers."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from line_solver.api import mam as line
from line_solver.lib.thirdparty.butools import map as bu_map
from line_solver.lib.thirdparty.butools import queues as bu_queues
from measuring import print_table, quietly
from scipy.linalg import expm

import mapkit as mk

MODELS = 300
# Differences are relative, or absolute for values below one.
LIMIT = 1e-8


def random_map(rng: np.random.Generator) -> mk.MAP:
    n = int(rng.integers(2, 7))
    D0, D1 = 10 ** rng.uniform(-1, 1, (2, n, n)) * (rng.random((2, n, n)) < 0.7)
    D0, D1[0, 0] = D0 + np.roll(np.eye(n), 1, axis=1), 1
    return mk.MAP(D0, D1, repair=True).rescale(mean=1)


def answers(m: mk.MAP, q: mk.Queue) -> Iterator[tuple[str, str, Any, Any]]:
    a, s = (m.D0.copy(), m.D1.copy()), (q.service.D0.copy(), q.service.D1.copy())
    matrices, times = [np.asmatrix(x) for x in (*a, *s)], np.array([0.1, 3, 100])
    moments = [m.moment(k) for k in (1, 2, 3, 4)]
    yield "moments", "BuTools", moments, bu_map.MarginalMomentsFromMAP(*matrices[:2], 4)
    yield "moments", "LINE", moments, [line.map_moment(*a, k) for k in (1, 2, 3, 4)]
    acf = m.acf(range(1, 11))
    yield "autocorrelation", "BuTools", acf, bu_map.LagCorrelationsFromMAP(*matrices[:2], 10)
    yield "autocorrelation", "LINE", acf, line.map_acf(*a, np.arange(1, 11))
    yield (
        "IDC",
        "LINE",
        m.idc([*times, math.inf]),
        [*np.ravel(line.map_count_idc(*a, times)), line.map_idc(*a)],
    )
    # LINE may stop at 100 levels, and its mean is then low, so the levels themselves are compared.
    levels = np.sum(line.qbd_mapmap1(a, s)[3], axis=1)
    yield "distribution of the number", "LINE", q.number.pmf(range(len(levels))), levels
    for quantity, ours, request in [
        ("moments of the number", [q.number.moment(k) for k in (1, 2, 3)], ("ncMoms", 3)),
        ("distribution of the number", q.number.pmf(range(20)), ("ncDistr", 20)),
        ("moments of the sojourn time", [q.sojourn.moment(k) for k in (1, 2, 3)], ("stMoms", 3)),
    ]:
        yield quantity, "BuTools", ours, bu_queues.MAPMAP1(*matrices, *request)
    start, rates = map(np.asarray, bu_queues.MAPMAP1(*matrices, "stDistrME"))
    tail = [(start @ expm(rates * t)).sum() for t in times]
    yield "distribution of the sojourn time", "BuTools", q.sojourn.sf(times), tail


def main() -> None:
    warnings.simplefilter("ignore")
    rng, worst = np.random.default_rng(1), defaultdict(float)
    for _ in range(MODELS):
        m = random_map(rng)
        q = mk.Queue(m, random_map(rng).rescale(mean=rng.uniform(0.1, 0.95)))
        for quantity, peer, ours, theirs in quietly(list, answers(m, q)):
            gap = abs(np.ravel(theirs) - ours) / np.maximum(np.abs(ours), 1)
            worst[quantity, peer] = np.maximum(worst[quantity, peer], gap.max())
    rows = ([*key, f"{gap:.0e}"] for key, gap in worst.items())
    print_table(f"{MODELS} random models", ["quantity", "peer", "largest difference"], rows)
    if failed := [key for key, gap in worst.items() if not gap <= LIMIT]:
        raise SystemExit(f"mapkit and its peers disagree on {failed}.")


if __name__ == "__main__":
    main()
