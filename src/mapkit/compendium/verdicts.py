"""The verdicts on a paper's claims, and the rules by which they are given."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

MATCHES = "matches the print"
VERIFIED = "verified independently"
CAUSE_SHOWN = "differs, cause shown"
CONTRADICTED = "contradicted"
CAUSE_UNKNOWN = "differs, cause unknown"
UNCHECKED = "cannot be checked"
VERDICTS = (MATCHES, VERIFIED, CAUSE_SHOWN, CONTRADICTED, CAUSE_UNKNOWN, UNCHECKED)
#: A cell that matches but is no evidence: an input, an empty flag or a repeat.
UNCOUNTED = "not counted"

#: A table takes the first of these that one of its cells has.
_WORST_FIRST = (CONTRADICTED, CAUSE_UNKNOWN, CAUSE_SHOWN, MATCHES, UNCHECKED)
_PREDICATES = {
    MATCHES: ("matches the print", "match the print"),
    VERIFIED: ("is verified independently", "are verified independently"),
    CAUSE_SHOWN: ("differs for a cause that we show", "differ for a cause that we show"),
    CONTRADICTED: ("is contradicted", "are contradicted"),
    CAUSE_UNKNOWN: ("differs for no known cause", "differ for no known cause"),
    UNCHECKED: (UNCHECKED, UNCHECKED),
}

#: A judged cell or claim, as plain data that can travel from the kernel to the runner.
Entry: TypeAlias = Mapping[str, Any]
#: Sentences, each with the label or labels of the claims that it rests on.
Lines: TypeAlias = Mapping[str, str | Sequence[str]]


@dataclass(frozen=True)
class Explanation:
    """The cause of a difference from the paper. It counts only if the computed test `holds`.

    The test applies the cause and finds the printed value.
    """

    text: str
    holds: bool


@dataclass(frozen=True)
class Contradiction(Explanation):
    """Evidence that the paper is wrong. It counts only if the computed test `holds`.

    The test finds that two independent routes agree with each other and not with the paper, or it
    finds a counterexample. Use it wherever an `Explanation` is accepted.
    """


@dataclass(frozen=True)
class Claim:
    """A statement of the paper in our own words, whether it `holds`, and the computed evidence.

    `holds` is None if it cannot be checked, and `evidence` then says why not.
    """

    statement: str
    holds: bool | None
    evidence: str
    explanation: Explanation | None = None


def judge(holds: bool | None, explanation: Explanation | None, success: str) -> tuple[str, str]:
    """Return the verdict, which is `success` if the check holds, and the text that supports it."""
    if holds is None:
        return UNCHECKED, ""
    if holds:
        return success, ""
    if not (explanation and explanation.holds):
        return CAUSE_UNKNOWN, ""
    return CONTRADICTED if isinstance(explanation, Contradiction) else CAUSE_SHOWN, explanation.text


def counts(cell: Entry) -> bool:
    """Say whether a cell is evidence: a repeat is not, unless it differs without a cause."""
    return cell["counted"] or cell["verdict"] == CAUSE_UNKNOWN


def worst(verdicts: Sequence[str]) -> str:
    """Return the verdict on a table whose counted cells have these."""
    return next(verdict for verdict in _WORST_FIRST if verdict in verdicts)


def score(verdicts: Iterable[str], unit: str = "claim") -> str:
    """Return a sentence such as "Of 3 claims, 2 match the print and 1 is contradicted."."""
    found = Counter(verdicts)
    if found.total() == 1:
        return f"Its one {unit} {_PREDICATES[next(iter(found))][0]}."
    if len(found) == 1:
        return f"All {found.total()} {unit}s {_PREDICATES[next(iter(found))][1]}."
    *first, last = [f"{found[v]} {_PREDICATES[v][found[v] > 1]}" for v in VERDICTS if found[v]]
    return f"Of {found.total()} {unit}s, {', '.join(first)} and {last}."


def conclusions(claims: Sequence[Entry], stands: Lines, against: Lines) -> dict[str, list[Entry]]:
    """Attach its claims to each sentence, and refuse a sentence that they do not support."""
    if not claims:
        raise ValueError("There are no claims to list. Call `compare` or `claims` first.")
    by_label = {claim["label"]: claim for claim in claims}
    if twice := [label for label, n in Counter(c["label"] for c in claims).items() if n > 1]:
        raise ValueError(f"Two claims are called {twice[0]!r}. Merge them, or rename one.")

    def attach(lines: Lines, allowed: Sequence[str], needed: Sequence[str]) -> list[Entry]:
        attached: list[Entry] = []
        for text, named in lines.items():
            labels = [named] if isinstance(named, str) else list(named)
            for label in labels:
                if label not in by_label:
                    raise KeyError(f"{label!r} is no claim. Choose from: {list(by_label)}.")
                if (verdict := by_label[label]["verdict"]) not in allowed:
                    raise ValueError(
                        f"{text!r} cannot rest on {label!r}, whose verdict is {verdict!r}."
                    )
            if not any(by_label[label]["verdict"] in needed for label in labels):
                raise ValueError(f"{text!r} needs a claim whose verdict is one of {needed}.")
            attached.append({"text": text, "claims": [by_label[label] for label in labels]})
        return attached

    holding = (MATCHES, VERIFIED, CAUSE_SHOWN)
    lines = {
        "stands": attach(stands, holding, holding),
        "against": attach(against, VERDICTS, (CONTRADICTED, CAUSE_SHOWN, CAUSE_UNKNOWN)),
    }
    reported = [claim for line in lines["against"] for claim in line["claims"]]
    for claim in claims:
        if claim["verdict"] == CONTRADICTED and claim not in reported:
            raise ValueError(f"{claim['label']!r} is contradicted, so name it in `against`.")
    return lines


def from_version_1(entry: Entry) -> Entry:
    """Return a stored entry of format version 1, which had four verdicts, in today's words."""
    # A statement was stored with its evidence; a printed word that matched, with the same word.
    statement = isinstance(entry["ours"], str) and entry["ours"] != entry["printed"]
    renamed = {
        "agrees": VERIFIED if statement else MATCHES,
        "differs, explained": CAUSE_SHOWN,
        "differs, unexplained": CAUSE_UNKNOWN,
    }
    return {**entry, "verdict": renamed.get(entry["verdict"], entry["verdict"])}
