"""The search behind `fit.auto`: least squares on a MAP that grows until it queues like the trace.

Matching moments and correlations does not ensure the right queue, so the queue is itself a target.

- `goal` measures the trace once: its scv, autocorrelation and tail, and the queue that it builds
  at many loads. It scores a model by weighted residuals.
- `chain` is the family of models: a hidden Markov chain that picks a line of phases for each
  interval. `measures` gives a chain's values of the goal's quantities, with exact derivatives.
- `search` takes a chain from `starts`, tries the larger variations that `moves` proposes, refines
  the promising ones by Levenberg and Marquardt's method, and keeps the best, round after round.
- `notes` says what was missed and what is doubtful in the data. `method` puts it all together.

The search is a heuristic, but its result is checked: the queue that is reported comes from `Queue`.
A constant called empirical follows from no theory: its comment says what it trades off, and
benchmarks/traces.py measures the effect of changing it.
"""
