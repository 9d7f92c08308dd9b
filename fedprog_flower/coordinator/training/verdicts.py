"""Weighing the sites' verdicts on themselves, and acting on them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...base.errors import FederationError, SettingsError
from ...base.text import listing
from ...methods.diagnostics.self_check import (
    CAUSES,
    ENDS,
    FAR_OFF,
    FEW_FAILED,
    KINDS,
    ODD_LIVES,
    OTHER_UNIT,
    SCALED,
    SCORE,
    UNWORN,
    WITHHELD,
    WORN,
)
from ...protocol.requests import Profile, Verdicts
from ..federation.federation import Federation

_SAID = {
    SCALED: "The sensor{s} {columns} read{not_s} far off at {site}, as if in another unit.",
    FAR_OFF: "The sensor{s} {columns} read{not_s} far off at {site}.",
    ENDS: "The failed machines of {site} end at other levels of {columns} than the others'.",
    UNWORN: "The failed machines of {site} look far less worn than the others'.",
    WORN: "Few machines of {site} have failed for their age, and the running ones look like the others' failed ones.",
    FEW_FAILED: "Far fewer machines of {site} have failed than their ages make likely.",
    SCORE: "The model is far worse on the held-out machines of {site} than on the others'.",
}
"""A site is named for the first of these that it has."""
_ON_SENSORS = {SCALED, FAR_OFF, ENDS}


@dataclass
class Doubt:
    """What one site has said of itself."""

    grades: dict[str, int] = field(default_factory=dict)
    columns: dict[str, list[str]] = field(default_factory=dict)

    @staticmethod
    def of(verdicts: Verdicts) -> "Doubt":
        doubt = Doubt()
        for kind, detail in verdicts:
            grade, _, column = detail.partition(" ")
            if kind in KINDS and grade in ("1", "2", "3"):
                doubt.grades[kind] = max(doubt.grades.get(kind, 0), int(grade))
                doubt.columns.setdefault(kind, []).append(column[:100])
        return doubt

    @property
    def plain(self) -> bool:
        """Whether it cannot be another kind of machine: most sensors are scaled, or only the marks are odd."""
        marks = max(self.grades.get(UNWORN, 0), self.grades.get(WORN, 0)) > 1
        return self.grades.get(SCALED) == 3 or (marks and not self.grades.keys() & _ON_SENSORS)

    def text(self, site: str) -> str:
        kind = next(kind for kind in _SAID if kind in self.grades)
        several, columns = len(self.columns[kind]) > 1, listing(map(repr, self.columns[kind]))
        said = _SAID[kind].format(site=site, columns=columns, s="s" * several, not_s="s" * (not several))
        return f"{said} {CAUSES[kind]}"


def standing_out(verdicts: Mapping[str, Verdicts], sites: int) -> dict[str, Doubt]:
    """The sites to name.

    If over a third have a verdict, sites differ of themselves, and it takes two grades more to stand out.
    Of two sites, neither can tell which is wrong, so both are named for a gross difference.
    """
    doubts = {site: doubt for site, own in sorted(verdicts.items()) if (doubt := Doubt.of(own)).grades}
    grades = {site: max(doubt.grades.values()) for site, doubt in doubts.items()}
    usual = sorted([*grades.values(), *[0] * sites], reverse=True)[max(sites // 3, 1)]
    least = 3 if sites == 2 and usual else usual + 2 if usual else 1
    return {site: doubt for site, doubt in doubts.items() if grades[site] >= least or SCALED in doubt.grades}


def act(federation: Federation, verdicts: Mapping[str, Verdicts], early: bool) -> tuple[str, ...]:
    """Warn, and drop sites as the settings say. Gives those that stay although their sensors are in doubt.

    The verdicts are `early` if no total but the census has been taken.
    """
    verdicts = {site: own for site, own in verdicts.items() if site in federation.members}
    choice = federation.settings.doubtful_sites
    for text in on_time(verdicts, federation.profiles):
        federation.warn(text)
    named = standing_out(verdicts, len(federation.members))
    may_drop = not federation.pinned and choice != "keep" and (choice == "drop" or early or not federation.masks)
    dropped = [site for site, doubt in named.items() if may_drop and (choice == "drop" or doubt.plain)]
    left = len(federation.members) - len(dropped)
    if left <= len(dropped) or left < federation.quorum or (federation.masks and left < 2):
        dropped = []
    for site, doubt in named.items():
        if site in dropped:
            federation.dismiss(
                site, f"{doubt.text(site)} {site} was left out of training; 'doubtful-sites' keep would keep it."
            )
        else:
            remedy = "; 'doubtful-sites' drop would leave it out" * (choice != "drop" and not federation.pinned)
            federation.warn(f"{doubt.text(site)} It was kept, and may spoil the model{remedy}.")
    kept = tuple(site for site, doubt in named.items() if site not in dropped and doubt.grades.keys() & _ON_SENSORS)
    return kept if 2 * len(kept) < len(federation.members) else ()


def refuse_drop_if_pinned(federation: Federation) -> None:
    if federation.pinned and federation.settings.doubtful_sites == "drop":
        raise SettingsError(
            "The sites have pinned one another's keys, so none can be dropped: that would show its share. "
            "Leave 'doubtful-sites' at auto, and have a doubtful site mend its data."
        )


def on_time(verdicts: Mapping[str, Verdicts], profiles: Mapping[str, Profile]) -> list[str]:
    """The warnings. Raises FederationError if a site seems to count in another unit, unless all have stated theirs."""
    by_verdict: dict[tuple[str, str], list[str]] = {}
    for site, own in verdicts.items():
        for kind, detail in own:
            by_verdict.setdefault((kind, detail), []).append(site)
    warnings = []
    if WITHHELD in by_verdict:
        warnings.append(
            f"The data of {listing(by_verdict[WITHHELD])} were not checked against "
            "the others', as a pinned site does that only a few times a day."
        )
    sides = {
        side: by_verdict.get((OTHER_UNIT, side), []) + by_verdict.get((ODD_LIVES, side), [])
        for side in ("longer", "shorter")
    }
    text = "lives are far " + ", and far ".join(f"{side} at {listing(sites)}" for side, sites in sides.items() if sites)
    if any(kind == OTHER_UNIT for kind, _ in by_verdict) and not all(p.time_unit for p in profiles.values()):
        raise FederationError(
            f"The sites disagree on the time unit: {text} than at the others. State each site's with 'time-unit'."
        )
    return [f"Check that the sites use one time unit: {text} than at the others."] * any(sides.values()) + warnings
