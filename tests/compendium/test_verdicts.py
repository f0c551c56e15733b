import json

import pytest

from mapkit.compendium import Chapter, Claim, Contradiction, Explanation, drift, sources, verdicts

ONE, TWO, THREE = (("one", "square"), ("two", "square"), ("three", "square"))
PRINTED = {ONE: 1.0, TWO: 4.1, THREE: 9.5}
OFF = {**PRINTED, THREE: 9.0}
CAUSE, PROOF = Explanation("A slip.", True), Contradiction("Two routes agree.", True)


@pytest.fixture
def recorded(monkeypatch):
    results = {}

    def display(shown, raw=False):
        if raw:
            results[shown[sources.MIME_TYPE]["name"]] = shown[sources.MIME_TYPE]

    monkeypatch.setattr("mapkit.compendium.chapter.display", display)
    return results


@pytest.mark.parametrize(
    ("computed", "options", "verdict"),
    [
        (PRINTED, {}, "matches the print"),
        (PRINTED, {"explained": {THREE: PROOF}}, "matches the print"),
        (OFF, {}, "differs, cause unknown"),
        (OFF, {"explained": {THREE: CAUSE}}, "differs, cause shown"),
        (OFF, {"explained": {THREE: PROOF}}, "contradicted"),
        (OFF, {"explained": {THREE: Contradiction("No.", False)}}, "differs, cause unknown"),
        ({**OFF, ONE: 2}, {"explained": {THREE: CAUSE}}, "differs, cause unknown"),
        (OFF, {"unchecked": dict.fromkeys(OFF, "Lost.")}, "cannot be checked"),
        # A repeat is no second finding, but it cannot hide a difference without a cause.
        (OFF, {"explained": {THREE: PROOF}, "uncounted": {THREE: "Again."}}, "matches the print"),
        (OFF, {"uncounted": {THREE: "An input."}}, "differs, cause unknown"),
        (PRINTED, {"uncounted": dict.fromkeys(PRINTED, "Inputs.")}, None),
    ],
)
def test_a_table_is_one_claim_with_the_worst_verdict(tiny, recorded, computed, options, verdict):
    Chapter("tiny", {}).compare("Table 1", computed, "", **options)
    assert [c["verdict"] for c in recorded["paper-table-1"]["claims"]] == [verdict] * bool(verdict)


def test_an_input_is_no_evidence(tiny, recorded):
    Chapter("tiny", {}).compare("Table 1", PRINTED, "", uncounted={ONE: "An input."})
    assert recorded["paper-table-1"]["claims"][0]["evidence"] == "All 2 numbers match the print."


@pytest.fixture
def judged(tiny, recorded):
    book = Chapter("tiny", {})
    book.compare("Table 1", OFF, "", explained={THREE: PROOF})
    book.claims("Text", {"a": Claim("So.", True, "It is."), "b": Claim("If.", None, "Lost.")}, "")
    return book


def test_the_score_counts_claims(judged, recorded):
    judged.verdict(stands={"It is so.": "a"}, against={"It is off.": ["Table 1"]})
    assert recorded["score"]["data"] == (
        "Of 3 claims, 1 is verified independently, 1 is contradicted and 1 cannot be checked."
    )


@pytest.mark.parametrize(
    ("stands", "against", "message"),
    [
        ({"x": "Table 1"}, {"y": "Table 1"}, "cannot rest on 'Table 1'"),
        ({"x": "b"}, {"y": "Table 1"}, "cannot rest on 'b'"),
        ({"x": []}, {"y": "Table 1"}, "needs a claim"),
        ({"x": "c"}, {"y": "Table 1"}, "'c' is no claim"),
        ({}, {"y": "Table 1", "z": "a"}, "needs a claim"),
        ({"x": "a"}, {}, "name it in `against`"),
    ],
)
def test_a_conclusion_needs_the_support_of_its_claims(judged, stands, against, message):
    with pytest.raises((ValueError, KeyError), match=message):
        judged.verdict(stands=stands, against=against)


def test_no_claim_counts_twice(judged):
    judged.claims("More", {"a": Claim("So again.", True, "It is.")}, "")
    with pytest.raises(ValueError, match="Two claims are called 'a'"):
        judged.verdict(stands={}, against={"y": "Table 1"})


def test_the_verdicts_of_version_1_are_migrated(tmp_path):
    old = {
        "number": ("1.0", 1.0, "agrees", verdicts.MATCHES),
        "word": ("yes", "yes", "agrees", verdicts.MATCHES),
        "statement": ("It rises.", "From 1 to 2.", "agrees", verdicts.VERIFIED),
        "slip": ("1.0", 2.0, "differs, explained", verdicts.CAUSE_SHOWN),
        "riddle": ("1.0", 2.0, "differs, unexplained", verdicts.CAUSE_UNKNOWN),
        "lost": ("1.0", None, "cannot be checked", verdicts.UNCHECKED),
    }

    def result(which):
        data = {k: {"printed": v[0], "ours": v[1], "verdict": v[which]} for k, v in old.items()}
        return {"paper": {"kind": "verdicts", "rtol": 0, "atol": 0, "data": data}}

    (path := tmp_path / "old.json").write_text(json.dumps({"version": 1, "results": result(2)}))
    assert drift.load(path) == result(3)
