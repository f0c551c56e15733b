"""Every method meets every kind of target with a result or a clear error."""

import warnings

import pytest
from models import SPP

import mapkit as mk
from mapkit.errors import MapkitError

TARGETS = {
    "PH": mk.PH.hyperexponential([0.9, 0.1], [9, 0.5]),
    "block renewal": mk.BlockRenewal([0.1, 0.2, 9.0, 0.4], 2, 0.5),
    "mean only": mk.Descriptors(mean=1),
    "constant trace": mk.Trace([2.0] * 200),
    "short trace": mk.Trace([1.0, 2.0, 0.5]),
    "text": "trace.csv",
    "queue": mk.Queue(SPP, mk.PH.exponential(9)),
}
QUICK = {"auto": {"max_order": 2, "effort": 0.01}}
QUICK |= {name: {"max_iter": 2, "restarts": 1} for name in ("erlang_hmm", "hyper_erlang", "mmpp")}


@pytest.mark.parametrize("kind", TARGETS)
@pytest.mark.parametrize("method", sorted(set(mk.fit.__all__) - {"markov_meco_range"}))
def test_a_model_of_the_right_mean_or_an_error(method, kind):
    try:
        with warnings.catch_warnings(action="ignore", category=mk.errors.MapkitWarning):
            fit = getattr(mk.fit, method)(TARGETS[kind], **QUICK.get(method, {}))
    except MapkitError:
        return
    assert fit.model.moment(1) == pytest.approx(TARGETS[kind].moment(1), rel=0.05)
