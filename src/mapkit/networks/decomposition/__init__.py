"""Solve a network by decomposition, with MAPs as the streams between its stations.

Each station is solved as an exact MAP/MAP/1 queue. Its departures are a MAP with infinitely many
states, and a merge multiplies the states of its inputs, so the one approximation is to keep every
stream within a budget of states. What is kept is what the queues downstream respond to: the
variance and the third cumulant of the counts, over a range of time scales.

The parts, from the top down:

- `method` takes the stations in the order of the flow. It solves a loop under both views of
  `networks.loops`, and mixes the two.
- `sweep` does the work at one station: merge its inputs, solve its queue, split its departures.
  Round a loop it repeats that to a fixed point. `station` holds the solved queue.
- `streams` defines a `Stream`, a marked MAP, and its `Cumulants`. Customers who part and will meet
  again share one stream, so that they stay correlated. Each has a *kind*, its mark, which sets
  where it may go; `marks` finds the fewest kinds that will do.
- `reduction` brings a stream or a merge within the budget, and `departures` does the same for a
  queue's output, whose levels it first gathers into `bands`. Both take three steps:

  1. `downstream` chooses the time scales, and gives the queues' *sensitivity* to each.
  2. `clustering` aggregates states that have like expected counts before and after them.
  3. `calibration` tilts the aggregated rates until the cumulants are right again.

States that can be lumped exactly are, which makes Jackson networks exact. The rest is a heuristic
with no error bound. A constant called empirical follows from no theory: its comment says what it
trades off, and benchmarks/networks.py measures the effect of changing it.
"""
