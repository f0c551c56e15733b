"""Jobs are held, before they start, to the memory and time that the process really has."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from models import SPP, random_map

import mapkit as mk
from mapkit import checks, limits
from mapkit.errors import TooLargeError

E, P = mk.PH.exponential, mk.MAP.poisson
MB = 10**6


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Return a function that lays out the files in which Linux describes control groups."""

    def make(membership, root, kind, files):
        mounts = (
            f"1 0 8:1 / / rw - ext4 /dev/a rw\n2 1 0:2 {root} {tmp_path} rw shared:1 - {kind}\n"
        )
        for name, text in {"cgroup": membership, "mountinfo": mounts, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}".rstrip() + "\n")

    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    return make


def test_a_group_of_version_2_is_bound_by_its_ancestors(container):
    files = {
        "job/step/memory.max": "max",
        "job/step/cpu.max": "max 100000",
        "job/memory.max": 300 * MB,
        "job/memory.current": 250 * MB,
        "job/memory.stat": f"anon 1\ninactive_file {20 * MB}",
        "job/cpu.max": "50000 100000",
    }
    container("0::/job/step", "/", "cgroup2 cgroup2 rw", files)
    assert limits.usable_cores() == 1
    with pytest.raises(TooLargeError, match="0.07 GB is left to this container"):
        mk.PH.erlang(2000, 1)


@pytest.mark.parametrize("root", ["/docker/a", "/elsewhere"])
def test_a_container_of_version_1_sees_its_own_group_at_the_top(container, root):
    files = {
        "memory.limit_in_bytes": 90 * MB,
        "memory.usage_in_bytes": 50 * MB,
        "memory.stat": f"inactive_file 1\ntotal_inactive_file {5 * MB}",
        "cpu.cfs_quota_us": 100,
        "cpu.cfs_period_us": 100,
    }
    container("5:pids:/\n4:cpu,memory:/docker/a", root, "cgroup cgroup rw,cpu,memory", files)
    assert (limits.free_memory()[0], limits.usable_cores()) == (45 * MB, 1)


def test_a_system_without_control_groups(container):
    assert limits.free_memory()[0] > 100 * MB
    assert limits.usable_cores() >= 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
def test_ulimit():
    script = """if True:
        import resource, time, psutil, mapkit as mk
        sources = [mk.MAP.mmpp([[-1, 1], [k, -k]], [5, 1]) for k in range(1, 13)]
        used = psutil.Process().memory_info()
        for kind, most, job in [
            (resource.RLIMIT_AS, used.vms + 10**8, lambda: mk.superpose(*sources)),
            (resource.RLIMIT_DATA, used.data + 10**8, lambda: mk.superpose(*sources)),
            (resource.RLIMIT_CPU, int(time.process_time()) + 5,
             lambda: mk.Queue(sources[0], mk.PH.exponential(1), servers=500_000)),
        ]:
            before = resource.getrlimit(kind)
            resource.setrlimit(kind, (most, before[1]))
            try:
                job()
            except mk.errors.TooLargeError as error:
                print(error)
            resource.setrlimit(kind, before)
    """
    lines = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    assert [line.split("ulimit ")[1][:2] for line in lines] == ["-v", "-d", "-t"]


def dense(order):
    return random_map(1, order)


JOBS = {
    "superposition": (lambda: [random_map(k, 2) for k in range(8)], lambda s: mk.superpose(*s)),
    "correlation": (lambda: dense(200), lambda m: m.acf(1000)),
    "dispersion": (lambda: dense(200), lambda m: m.idc(np.arange(500))),
    "third moment": (lambda: dense(60), lambda m: m.count_moment(5, 3)),
    "spectrum": (lambda: dense(150), lambda m: m.spectrum(1)),
    "distribution": (lambda: dense(200).marginal, lambda d: d.sf(1)),
    "many points": (lambda: E(1), lambda d: d.cdf(np.linspace(0, 9, 20_000))),
    "queue": (lambda: dense(200).rescale(rate=0.9), lambda m: mk.Queue(m, E(1))),
    "capacity": (lambda: SPP, lambda m: mk.Queue(m, E(4), capacity=50_000).waiting.sf(9)),
    "departures": (lambda: mk.Queue(SPP, E(5)), lambda q: q.departures(150)),
}


@pytest.mark.parametrize("name", JOBS)
def test_a_job_is_refused_before_it_takes_more_than_there_is(name, monkeypatch):
    make, job = JOBS[name]
    job(make())
    tracemalloc.start()
    try:
        subject = make()
        tracemalloc.clear_traces()
        job(subject)
        room, subject = 0.7 * tracemalloc.get_traced_memory()[1], make()
        monkeypatch.setattr(checks, "_ALWAYS_FITS", 0)
        monkeypatch.setattr(
            limits, "free_memory", lambda: (room - tracemalloc.get_traced_memory()[0], "is free")
        )
        tracemalloc.clear_traces()
        with pytest.raises(TooLargeError):
            job(subject)
        assert tracemalloc.get_traced_memory()[1] < room
    finally:
        tracemalloc.stop()


def test_huge_capacities_are_solved():
    # At load 1 the number found is uniform on 0, …, K - 1, so P(wait ≤ t) is (1 + t)/K.
    assert mk.Queue(P(1), E(1), capacity=100_000).waiting.ppf(0.5) == pytest.approx(49_999, 1e-11)
    # With two servers it is (3 + 4t)/(2K - 1), and a service adds 1 to t on average.
    sojourn = mk.Queue(P(2), E(1), servers=2, capacity=100_000).sojourn
    assert sojourn.cdf(20_000) == pytest.approx((3 + 4 * 19_999) / 199_999, rel=1e-9)
    assert mk.Queue(P(0.5), E(1), capacity=10**6).waiting.ppf(0.75) == pytest.approx(np.log(4))


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: mk.Queue(P(1), E(1), capacity=2_100_000).waiting, "limit of 2,000,000"),
        (lambda: mk.Queue(P(1), E(1), capacity=10**12), "GB of memory"),
        (lambda: mk.Queue(P(1), E(1), servers=2 * 10**6), "the limit is 30 s"),
        (lambda: mk.Queue(P(4), SPP, capacity=100_000).waiting.ppf(0.5), "the limit is 30 s"),
        (lambda: mk.Queue(P(1), E(1), servers=10**400), "servers is over 1e300"),
        (lambda: E(1).moment(10**12), "the limit is 30 s"),
    ],
)
def test_what_would_not_end_is_refused(job, message):
    with pytest.raises(TooLargeError, match=message):
        job()
