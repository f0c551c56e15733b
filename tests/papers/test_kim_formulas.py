"""The paper's formulas against the matrices."""

from mapkit.papers import kim_formulas


def test_every_formula_holds_once_repaired_and_every_repair_is_needed():
    for label, (as_read, repaired) in kim_formulas.check_all(3).items():
        assert repaired < kim_formulas.TOLERANCE, label
        assert (as_read < kim_formulas.TOLERANCE) != bool(kim_formulas.FORMULAS[label].repair), (
            label
        )
