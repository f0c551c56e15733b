"""The compiled event loop, which takes any system. Importing this module loads numba."""

import numpy as np
from numpy.typing import NDArray

from mapkit.checks import Array
from mapkit.compiling import compiled
from mapkit.distributions.histogram import COARSE, NUMBERS
from mapkit.simulation.recursions import NO_NANS, bin_of
from mapkit.simulation.tally import ABANDONED, LOST, SERVED, WAITED, WASTED, WORKED

Integers = NDArray[np.int64]
Records = NDArray[np.void]


def _record(whole: str, real: str = "") -> np.dtype:
    return np.dtype([(n, np.int64) for n in whole.split()] + [(n, float) for n in real.split()])


#: A customer: the neighbours in its line, its station and class; the size that it brought, its
#: service time here (negative until it starts) and what is left of it; when its present wait began,
#: and its earlier waits here.
JOB = _record("ahead behind station kind", "size work left since waited")
#: A station. Its servers are the `servers` slots from `first`, and it has one line or one per
#: class. `services` and `patience` are rows of the draws, or -1. `changed` dates the `count`.
STATION = _record(
    "first servers capacity lines preempts services patience busy count", "speed changed"
)
#: A source or a server: its row of the routes, and its next or present job. Past a station's
#: `busy` servers, the `spare` fields of its slots list the idle ones.
SLOT = _record("node job spare")
#: The job that heads the list of unused ones. Those after it head the lines, which are rings.
UNUSED = 0


@compiled(fastmath=NO_NANS)
def advance(
    until: float,
    draws: Array,
    used: Integers,
    routes: tuple[Integers, Integers, Array],
    due: Array,
    whose: Integers,
    stations: Records,
    slots: Records,
    jobs: Records,
    totals: Array,
    delays: Array,
    numbers: Array,
    rng: np.random.Generator,
) -> None:
    """Run events up to the time `until`, or until the jobs or a row of `draws` are `used` up.

    `due` and `whose` are a tournament tree with the next event at its root. Its leaves are the
    slots and then, if anyone can give up, the jobs. Source k has the three rows of `draws` from 3k:
    intervals, sizes and classes. No event takes two values from one row.
    """
    first_route, targets, thresholds = routes
    leaves, classes, width = len(due) // 2, totals.shape[1], draws.shape[1]
    exhausted = False

    def schedule(leaf: int, time: float) -> None:
        place = leaves + leaf
        due[place] = time
        while place > 1:
            rival = due[place ^ 1]
            # An index, since a choice would compile to a branch that cannot be predicted.
            leaf = whose[place ^ (rival < time)]
            time, place = min(time, rival), place >> 1
            due[place], whose[place] = time, leaf

    def draw(row: int) -> float:
        nonlocal exhausted
        used[row] += 1
        exhausted |= used[row] == width
        return draws[row, used[row] - 1]

    def link(job: int, ahead: int) -> None:
        behind = jobs[ahead]["behind"]
        jobs[job]["ahead"], jobs[job]["behind"] = ahead, behind
        jobs[ahead]["behind"] = jobs[behind]["ahead"] = job

    def unlink(job: int) -> None:
        ahead, behind = jobs[job]["ahead"], jobs[job]["behind"]
        jobs[ahead]["behind"], jobs[behind]["ahead"] = behind, ahead

    def line(j: int, kind: int) -> int:
        return 1 + j * classes + min(kind, stations[j]["lines"] - 1)

    def count(j: int, change: int, now: float) -> None:
        at = stations[j]
        numbers[j, bin_of(at["count"] + 1.0, NUMBERS)] += now - at["changed"]
        at["count"], at["changed"] = at["count"] + change, now

    def start(job: int, j: int, slot: int, now: float) -> None:
        one, row = jobs[job], stations[j]["services"]
        if one["work"] < 0:
            one["work"] = one["left"] = one["size"] if row < 0 else draw(row + one["kind"])
        one["waited"] += now - one["since"]
        slots[slot]["job"] = job
        schedule(slot, now + one["left"])

    def discard(job: int) -> None:
        jobs[job]["behind"], jobs[UNUSED]["behind"] = jobs[UNUSED]["behind"], job

    while due[1] <= until and jobs[UNUSED]["behind"] and not exhausted:
        now, leaf = due[1], whose[1]
        if leaf >= len(slots):  # A customer gives up.
            job = leaf - len(slots)
            one = jobs[job]
            totals[one["station"], one["kind"], ABANDONED] += 1
            totals[one["station"], one["kind"], WASTED] += now - one["since"]
            count(one["station"], -1, now)
            schedule(leaf, np.inf)
            unlink(job)
            discard(job)
            continue

        node, job = slots[leaf]["node"], slots[leaf]["job"]
        one = jobs[job]
        if node >= len(stations):  # A customer enters, and the source prepares its next one.
            row, following = 3 * leaf, jobs[UNUSED]["behind"]
            slots[leaf]["job"], jobs[UNUSED]["behind"] = following, jobs[following]["behind"]
            jobs[following]["size"] = draws[row + 1, used[row]]
            jobs[following]["kind"] = int(draws[row + 2, used[row]])
            schedule(leaf, now + draw(row))
            if job == UNUSED:
                continue
        else:  # A service ends, and the server takes the first customer of the best line.
            at, kind = stations[node], one["kind"]
            totals[node, kind, SERVED] += 1
            totals[node, kind, WAITED] += one["waited"]
            totals[node, kind, WORKED] += one["work"]
            delays[node, kind, 0, bin_of(one["waited"] * at["speed"], COARSE)] += 1
            delays[node, kind, 1, bin_of((one["waited"] + one["work"]) * at["speed"], COARSE)] += 1
            count(node, -1, now)
            if at["count"] < at["busy"]:
                at["busy"] -= 1
                slots[at["first"] + at["busy"]]["spare"] = leaf
                schedule(leaf, np.inf)
            else:
                head = line(node, 0)
                while jobs[head]["behind"] == head:
                    head += 1
                following = jobs[head]["behind"]
                unlink(following)
                if at["patience"] >= 0:
                    schedule(len(slots) + following, np.inf)
                start(following, node, leaf, now)

        route = first_route[node]
        if thresholds[route] < 1:
            u = rng.random()
            while u >= thresholds[route]:
                route += 1
        j = targets[route]
        if j < 0:
            discard(job)
            continue
        at = stations[j]
        if at["count"] == at["capacity"]:
            totals[j, one["kind"], LOST] += 1
            discard(job)
            continue
        count(j, 1, now)
        one["station"], one["work"], one["since"], one["waited"] = j, -1.0, now, 0.0
        slot = -1
        if at["busy"] < at["servers"]:
            slot = slots[at["first"] + at["busy"]]["spare"]
            at["busy"] += 1
        elif at["preempts"]:
            worst = one["kind"]
            for other in range(at["first"], at["first"] + at["servers"]):
                if jobs[slots[other]["job"]]["kind"] > worst:
                    slot, worst = other, jobs[slots[other]["job"]]["kind"]
            if slot >= 0:
                ousted = slots[slot]["job"]
                jobs[ousted]["left"], jobs[ousted]["since"] = due[leaves + slot] - now, now
                link(ousted, line(j, worst))
        if slot >= 0:
            start(job, j, slot, now)
        else:
            link(job, jobs[line(j, one["kind"])]["ahead"])
            if at["patience"] >= 0:
                schedule(len(slots) + job, now + draw(at["patience"]))
