"""Accuracy and speed of `Network.solve`, against simulation and QNA.

The simulations take about half an hour, so their results are kept in networks-reference.json.
With --seeds, a network that is missing from that file, or from another --reference, is simulated
and added. The method was developed on seeds 100 to 103, so those are no test of it.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from measuring import duration, peak_megabytes, print_table
from network_cases import FEED_FORWARD, FEEDBACK, random_network
from threadpoolctl import threadpool_limits

from mapkit.files import write_atomically
from mapkit.papers import networks as examples

REFERENCE = Path(__file__).with_name("networks-reference.json")
VISITS_PER_BATCH = 50_000_000


def simulated(network, precision):
    """Return each station's mean number and half-width, from as many batches as that needs."""
    entering = sum(source.rate for source in network.sources.values())
    customers = round(VISITS_PER_BATCH * entering / sum(network.throughput.values()))
    batches = []
    while True:
        estimates = network.simulate(customers, rng=len(batches)).mean_number.values()
        batches.append([(e.mean, e.half_width**2) for e in estimates])
        means, squares = np.mean(batches, axis=0).T
        widths = np.sqrt(squares / len(batches))
        if (widths < precision * means).all():
            return means.round(5).tolist(), widths.round(5).tolist()


def reference(label, network, args):
    """Return the simulated mean numbers of a network, from the file if they are there."""
    stored = json.loads(args.reference.read_text()) if args.reference.exists() else {}
    loads = [round(load, 6) for load in network.utilization.values()]
    if stored.get(label, {}).get("loads") != loads:
        means, widths = simulated(network, args.precision)
        stored[label] = {"loads": loads, "means": means, "half_widths": widths}
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(row)}" for key, row in stored.items())
        write_atomically(args.reference, f"{{\n{lines}\n}}\n")
    return np.array(stored[label]["means"])


def errors(shape, args):
    """Return, by station, the errors of the decomposition and of QNA, and the seconds it took."""
    rows = []
    stored = json.loads(REFERENCE.read_text())
    kept = [int(label.split("-")[1]) for label in stored if label.startswith(shape)]
    for seed in args.seeds or kept:
        network = random_network(shape, seed)
        truth = reference(f"{shape}-{seed}", network, args)
        start = time.process_time()
        solution = network.solve()
        seconds = time.process_time() - start
        means = [list(s.mean_number.values()) for s in (solution, network.solve("qna"))]
        rows += [(*pair, seconds) for pair in abs(means / truth - 1).T]
    return np.array(rows)


def accuracy(shapes, args):
    tables = {}
    for shape in (*shapes, "all"):
        table = tables[shape] = (
            np.vstack([*tables.values()]) if shape == "all" else errors(shape, args)
        )
        figures = np.quantile(table[:, :2], [0.5, 0.9, 1], axis=0).T.ravel()
        yield shape, len(table), *(f"{x:.1%}" for x in figures), duration(table[:, 2].max())


def known_answers():
    tandem = examples.table_one().solve().mean_number["second"]
    yield "Table 1 of Sadre and Haverkort, against 24.35", f"{tandem / 24.35 - 1:+.1%}"
    worst = 0
    for shape in FEED_FORWARD + FEEDBACK:
        network = examples.memoryless(random_network(shape, 1))
        loads = np.array(list(network.utilization.values()))
        means = list(network.solve().mean_number.values())
        worst = max(worst, abs(means * (1 - loads) / loads - 1).max())
    yield "worst station of a Jackson network of each shape", f"{worst:.0e}"


def scaling():
    for shape in ("series", "mesh", "tangle"):
        for size in (10, 100):
            network = random_network(shape, 1, size)
            start = time.process_time()
            sweeps = network.solve().iterations
            seconds = time.process_time() - start
            memory = f"{peak_megabytes(network.solve):.0f}" if shape == "series" else ""
            yield shape, size, sweeps, duration(seconds), duration(seconds / size), memory


def simulator():
    for size, customers in ((10, 10**6), (10, 10**7), (100, 10**6)):
        network = random_network("series", 1, size)
        network.simulate(10**6 // size * 5, rng=1, replications=2)
        start = time.process_time()
        network.simulate(customers, rng=1)
        speed = size * customers / (time.process_time() - start) / 1e6
        memory = peak_megabytes(lambda n=network, c=customers: n.simulate(c, rng=1))
        yield size, f"{customers:,}", f"{speed:.1f}", f"{memory:.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", help="default: those in the file")
    parser.add_argument("--precision", type=float, default=0.01, help="of new simulations")
    parser.add_argument("--reference", type=Path, default=REFERENCE)
    parser.add_argument("--accuracy-only", action="store_true")
    args = parser.parse_args()
    head = ["shape", "stations", "median", "90%", "worst"]
    head += ["QNA median", "QNA 90%", "QNA worst", "longest solve"]
    print_table("Error in E[N] by station, feed-forward", head, accuracy(FEED_FORWARD, args))
    print_table("Error in E[N] by station, with feedback", head, accuracy(FEEDBACK, args))
    if args.accuracy_only:
        return
    print_table("Known answers", ["case", "error in E[N]"], known_answers())
    head = ["shape", "stations", "sweeps", "time", "per station", "peak MB"]
    print_table("Time and memory of the decomposition", head, scaling())
    head = ["stations in series", "customers", "million visits a second", "peak MB"]
    print_table("The simulator", head, simulator())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
