"""The notation of Johnson's appendix, and the bookkeeping of her tables."""

import pandas as pd
import pytest

from mapkit.errors import InputError
from mapkit.papers import johnson


def test_the_appendix_notation():
    *erlangs, mixture, bursty = johnson.parse("4E(3, 1) + Hx(0.5, 1e+0, 0.5, 4) + H(5, 2.5)")
    assert [(e.order, e.mean()) for e in erlangs] == 4 * [pytest.approx((3, 3))]
    assert mixture.mean() == pytest.approx(0.625)
    assert (bursty.mean(), bursty.scv, bursty.skewness) == pytest.approx((5, 6.25, 5))
    with pytest.raises(InputError, match=r"Cannot read 'G\(1\)'"):
        johnson.parse("E(2, 1) + G(1)")


@pytest.mark.parametrize(("loads", "orders"), [([], []), ([0.5, 1.0], []), ([0], []), ([0.5], [0])])
def test_an_impossible_experiment_is_refused(loads, orders):
    with pytest.raises(InputError, match=r"loads|orders"):
        johnson.check_experiment(loads, orders)


def test_empty_flags_and_repeats_are_no_evidence():
    columns = ["order", "match ρ₁", "match c∞²", "star ρ₁", "star c∞²"]
    rows = {"one": [3, 0.1, 0.2, "no", "yes"], "both": [2, 0.3, 0.3, "yes", "yes"]}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    always = {("one", "star ρ₁"), ("both", "match c∞²")}
    repeats = {(row, column) for row in rows for column in ["order", "star ρ₁", "star c∞²"]}
    assert johnson.uncounted(table, first=True).keys() == always
    assert johnson.uncounted(table, first=False).keys() == always | repeats
