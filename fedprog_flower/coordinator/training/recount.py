"""The counts of units and ages, and the sites' verdicts, where the census and the survey may have missed some sites."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ...base import records
from ...methods.preprocessing.census import CensusSums
from ...methods.preprocessing.preprocessor import Preprocessor
from ...methods.preprocessing.survey import AtRiskSums
from ...protocol.requests import Census, Recount, Verdicts
from ..federation.federation import Federation


class Recounts:
    """From now on, each site's first reply brings its own. `counted` are the sites in the `totals` of the census."""

    def __init__(
        self,
        federation: Federation,
        census: Census,
        preprocessor: Preprocessor,
        totals: CensusSums,
        life: float,
        counted: set[str],
    ) -> None:
        self._sites: dict[str, Any] = {}
        federation.standing = self._rounds = [
            federation.aside(Recount(census, preprocessor, life, totals, own, len(federation.members)))
            for own in (True, False)
        ]
        self._rounds[0].meant_for, self._rounds[1].meant_for = counted.__contains__, lambda name: name not in counted
        for round_ in self._rounds:
            round_.each = self._sites.__setitem__

    @property
    def verdicts(self) -> dict[str, Verdicts]:
        return dict(sorted(item for round_ in self._rounds for item in round_.verdicts.items()))

    @property
    def censuses(self) -> dict[str, CensusSums]:
        return {site: self._sites[site][0] for site in sorted(self._sites)}

    def of(self, sites: Collection[str]) -> tuple[CensusSums, AtRiskSums]:
        """The totals over these."""
        layout, total = records.encode(self._rounds[0].request.blank())
        for site in sorted(self._sites.keys() & sites):
            np.add(total, records.encode(self._sites[site])[1], out=total)
        census, watch = records.decode(layout, total)
        return census, watch
