"""Time and peak memory of `read_trace`, beside pandas told exactly what the file holds.

Usage: python benchmarks/reading.py [ROWS]    (default: ten million)

Each reading runs in a fresh process, and its intervals are checked against those written.
"""

import gzip
import multiprocessing
import resource
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import mapkit as mk

START = 1_704_067_200 * 10**6
PIECE = 500_000


def microseconds(rows):
    return np.random.default_rng(1).geometric(1e-5, rows)


def iso(times):
    return np.datetime_as_string(times.astype("M8[us]")).tolist()


# Name: header, and the lines for some gaps and their times.
FILES = {
    "numbers, 6 decimals": ("", lambda gaps, _: (f"{g / 1e6:.6f}\n" for g in gaps.tolist())),
    "numbers, 19 digits": ("", lambda gaps, _: (f"{g / 1e6:.18e}\n" for g in gaps.tolist())),
    "CSV, epoch nanoseconds": (
        "host,timestamp,bytes\n",
        lambda _, times: (f"web{t % 7},{t}000,{t % 1499}\n" for t in times.tolist()),
    ),
    "CSV, ISO date-times": (
        "host,timestamp,bytes\n",
        lambda _, times: (f"web{t[-1]},{t}Z,1{t[-3:]}\n" for t in iso(times)),
    ),
    "quoted CSV, ISO date-times": (
        '"client","timestamp"\n',
        lambda _, times: (f'"Shop {t[-1]}, east","{t}Z"\n' for t in iso(times)),
    ),
    "log lines": (
        "",
        lambda _, times: (f"{t}Z INFO served /{t[-3:]} to a client of ours\n" for t in iso(times)),
    ),
}


def write(path, name, rows):
    header, lines = FILES[name]
    gaps = microseconds(rows)
    times = START + np.cumsum(gaps)
    with path.open("w") as file:
        file.write(header)
        for i in range(0, rows, PIECE):
            file.writelines(lines(gaps[i : i + PIECE], times[i : i + PIECE]))


def by_mapkit(path, _):
    return mk.read_trace(path).intervals


def by_pandas(path, name):
    import pandas as pd

    if name.startswith("numbers"):
        return pd.read_csv(path, header=None, float_precision="round_trip")[0].to_numpy()
    layout = {"sep": " ", "header": None, "usecols": [0]} if "log" in name else {"usecols": [1]}
    column = pd.read_csv(path, **layout).iloc[:, 0]
    if "epoch" in name:
        return np.diff(column) / 1e9
    return pd.to_datetime(column, format="ISO8601").diff().dt.total_seconds().to_numpy()[1:]


def measure(reader, path, name, rows):
    start = time.process_time()
    intervals = reader(path, name)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    assert len(intervals) >= rows - 1
    np.testing.assert_allclose(intervals, microseconds(rows)[-len(intervals) :] / 1e6, rtol=1e-12)
    return f"{seconds:.1f} | {peak / (1e6 if sys.platform == 'darwin' else 1e6 / 1024):,.0f}"


def main(rows):
    print(f"{rows:,} rows; CPU seconds and peak resident MB.\n")
    print("| file | MB | mapkit, s | mapkit, MB | pandas, s | pandas, MB |")
    print("|---|--:|--:|--:|--:|--:|")
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, context.Pool(1, maxtasksperchild=1) as pool:
        for name in FILES:
            paths = {name: Path(folder, "trace.txt")}
            pool.apply(write, (paths[name], name, rows))
            if name == "CSV, ISO date-times":
                paths["the same, gzipped"] = packed = Path(folder, "trace.txt.gz")
                with paths[name].open("rb") as plain, gzip.open(packed, "wb", 1) as file:
                    shutil.copyfileobj(plain, file)
            for label, path in paths.items():
                cells = [pool.apply(measure, (f, path, name, rows)) for f in (by_mapkit, by_pandas)]
                size = path.stat().st_size / 1e6
                print(f"| {label} | {size:,.0f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(float(sys.argv[1])) if len(sys.argv) > 1 else 10**7)
