"""One engine under `replay`, `simulate_series` and `Network.simulate`.

Each of these describes its model as a `system.System` and hands it to `engine.simulate`. There,
`planning` chooses the warm-up and says whether the run is too short, `streams` starts every source
at a random time, and a simulator plays the replications. `simulators.Events` takes any system, and
`simulators.Line` is its fast path for first-come-first-served queues in series. Both return the
same `Tally`, from which `outcome` forms every interval and histogram.
"""
