"""Check a run, warn if it is too short, and play it."""

import math
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from mapkit import checks
from mapkit.checks import Seed
from mapkit.distributions.histogram import NUMBERS
from mapkit.errors import MapkitWarning, TooLargeError
from mapkit.parallel import run_all
from mapkit.simulation import planning, streams
from mapkit.simulation.outcome import Outcome
from mapkit.simulation.simulators import BareLine, Events, Line
from mapkit.simulation.system import System
from mapkit.simulation.tally import Tally

# The speed of a fast core, and a day of its work.
_CHANGES_A_SECOND, _MOST_PHASE_CHANGES = 1e8, 1e13
# The event loop's clock must resolve this share of every mean service time.
_RESOLUTION = 1e-3


def simulate(
    system: System,
    amount: int,
    replications: int,
    rng: Seed,
    *,
    warmup: int | None = None,
    executor: Executor | None = None,
    numbers: bool = False,
    delays: bool = True,
    period: int | None = None,
) -> Outcome:
    """Measure a system for the time in which `amount` customers enter it on average.

    Each replication starts empty, at a random time of every source, and first runs for the time of
    `warmup` customers. Ask for `numbers` to get the distribution of the number at each station,
    and waive those of the `delays` to save time.

    With the length of a trace as `period`, `amount` counts passes over it. The replications are
    then successive batches of whole passes, since each fresh start would cost another pass.
    """
    simulator = Events if numbers or not Line.suits(system) else Line if delays else BareLine
    word = "passes" if period else "customers"
    _require_feasible(system, simulator, (amount * (period or 1), warmup or 0), replications, word)
    lengths = np.full(replications, amount / replications)
    if period:
        lengths = np.diff(np.arange(replications + 1) * amount // replications) * float(period)
    needs = planning.needs(system, replications)
    settling = needs.warmup(lengths[0]) if warmup is None else warmup
    notes = _doubts(needs, amount, warmup, period or 1, word)
    durations = np.append(settling, lengths) / system.entering
    clock = durations.sum() if period else durations[:2].sum()
    if simulator is Events and np.spacing(clock) > _RESOLUTION * system.units.min():
        notes.append(
            f"Service at {system.stations[system.units.argmin()].name} is too brief for the clock "
            "of so long a run, so its waits and numbers may be far off. Use more replications, or "
            "leave so fast a station out of the model."
        )
    for note in notes:
        warnings.warn(note, MapkitWarning, stacklevel=3)
    play = partial(_play, simulator, system, durations if period else durations[:2])
    runs = run_all(play, _spawned(rng, 1 if period else replications), executor)
    tallies = [tally for run in runs for tally in run]
    scales = durations[1:], simulator.bins, needs.clusters
    return Outcome(system, tallies, *scales, round(settling), tuple(notes))


def _spawned(rng: Seed, count: int) -> list[np.random.Generator]:
    """Return independent generators, even from one that was keyed or seeded in the legacy way."""
    parent = checks.generator(rng)
    if not isinstance(parent.bit_generator.seed_seq, np.random.SeedSequence):
        parent = np.random.default_rng(parent.integers(2**32, size=4))
    return parent.spawn(count)


def _play(
    simulator: type[Line | Events],
    system: System,
    durations: Sequence[float],
    rng: np.random.Generator,
) -> list[Tally]:
    """Return the tallies of successive stretches, without the first."""
    running = simulator(system, rng)
    return [running.run(duration) for duration in durations][1:]


def _require_feasible(
    system: System,
    simulator: type[Line | Events],
    customers: tuple[int, int],
    replications: int,
    word: str,
) -> None:
    """Refuse a run of these measured and warm-up customers if it would not end or not fit."""
    changes = sum(s.process.rate * streams.jumps(s.process) for s in system.sources)
    for station, rates in zip(system.stations, system.rates, strict=True):
        changes += float(np.sum(rates * ([streams.jumps(s) for s in station.services] or 1)))
    most = _MOST_PHASE_CHANGES * system.entering / changes
    if (total := customers[0] + replications * customers[1]) > most:
        raise TooLargeError(
            f"This simulation is many hours of work. Ask for fewer {word}: this model allows at "
            f"most {most:.2g} customers, warm-up included."
        )
    seconds = total * changes / system.entering / _CHANGES_A_SECOND
    checks.require_time(seconds, "This simulation", f"Ask for fewer {word}.", math.inf)
    # A replication keeps its occupied bins, which seldom span more than a quarter of all.
    bins = 2 * system.classes * simulator.bins.size + NUMBERS.size * (simulator is Events)
    kept = min(bins // 4, 4 * customers[0] // replications) + 100
    places = sum(
        (simulator is not Events and station.capacity) or station.servers
        for station in system.stations
    )
    checks.require_memory(
        len(system.stations) * (4 * bins + replications * kept) + 8 * places,
        "This simulation",
        "Use fewer replications or servers, or a lower capacity.",
    )


def _doubts(
    needs: planning.Needs, amount: int, warmup: int | None, each: int, word: str
) -> list[str]:
    """Say if a run is too short. Its `amount` counts what `word` names, of `each` customers."""
    shortest, advice = needs.shortest(warmup), []
    if shortest == math.inf:
        return [f"The intervals may miss the true means: any run is too short for {needs.reason}."]
    if amount < (enough := math.ceil(round(shortest) / each)):
        advice.append(f"at least {_round_up(enough):,} {word}")
    if warmup is not None and warmup < round(needs.settling):
        advice.append(f"a warmup of at least {_round_up(round(needs.settling)):,}")
    problem = f"The run is too short for {needs.reason}, so the intervals may miss the true means."
    return [f"{problem} Use {' and '.join(advice)}."] if advice else []


def _round_up(value: int) -> int:
    """Round up to two digits."""
    step = 10 ** max(int(math.log10(value)) - 1, 0)
    return math.ceil(value / step) * step
