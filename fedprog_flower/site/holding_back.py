"""Holding new data back until enough machines have some, since two runs' totals differ by exactly what changed."""

import logging
from dataclasses import replace
from pathlib import Path

from ..base import record_files
from ..fleet.fleet import Fleet
from ..fleet.names import machine_and_life

log = logging.getLogger("fedprog.site")


class Contributed:
    """The data that a site last trained with. With a `folder`, the site remembers them across restarts."""

    def __init__(self, site: str, least: int, folder: Path | None) -> None:
        self.site, self.least, self.path = site, least, folder / "contributed.snapshot" if folder else None
        self._fleet: Fleet | None = None

    def next(self, present: Fleet) -> Fleet:
        """What to train with now. It differs from the data before in no machine, or in `least` or more."""
        if self.path and self.path.exists():
            self._fleet = record_files.load(self.path, "snapshot", Fleet)
        fleet = present if self._fleet is None else self._allowed(self._fleet, present)
        if self.path and fleet is not self._fleet:
            record_files.save(self.path, "snapshot", fleet, mode=0o600)
        self._fleet = fleet
        return fleet

    def _allowed(self, earlier: Fleet, present: Fleet) -> Fleet:
        """New machines count by themselves: a month of further readings at the others would not hide a whole life."""
        before, now = _by_machine(earlier), _by_machine(present)
        if 0 < len(new := now.keys() - before.keys()) < self.least:
            self._say(f"{len(new)} new")
            if not (now := {name: own for name, own in now.items() if name in before}):
                return earlier
            present = present.take(i for i, unit in enumerate(present.units) if machine_and_life(unit)[0] in now)
        if 0 < (changed := sum(before.get(name) != now.get(name) for name in before.keys() | now.keys())) < self.least:
            self._say(f"the changes at {changed}")
        return present if changed >= self.least else earlier

    def _say(self, what: str) -> None:
        text = "%s holds back %s of its machines, as its policy's 'min-new-units' is %d."
        log.warning(text, self.site, what, self.least)


def _by_machine(fleet: Fleet) -> dict[str, str]:
    """The hashes of each machine's lives, and of those of its parts."""
    hashes: dict[str, str] = {}
    for lives in replace(fleet, parts=()), *(part for _, part in fleet.parts):
        for place, unit in enumerate(lives.units):
            machine = machine_and_life(unit)[0]
            hashes[machine] = hashes.get(machine, "") + lives.take([place]).fingerprint
    return hashes
