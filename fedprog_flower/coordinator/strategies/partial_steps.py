"""The regression's steps under a policy that goes on without some sites."""

from collections.abc import Callable, Sequence
from itertools import accumulate, chain, pairwise
from typing import Any

from ...numerics.heads.wide_search import WideSearch
from ...numerics.regression.incremental import IncrementalSearch
from ...numerics.regression.search import Search
from ...protocol.requests import Likelihood
from ..federation.federation import Federation
from ..federation.round import Round


class PartialSteps:
    """A layer of the wide head is fitted on the sites that answered for it. The other heads have surrogates.

    To catch up, the sites that are behind when the searches are done are asked once, also for the layers they missed.
    """

    def __init__(self, federation: Federation, searches: Sequence[Search | WideSearch]) -> None:
        self._federation = federation
        self._patched = [IncrementalSearch(search) for search in searches if isinstance(search, Search)]
        self._wide = next((search for search in searches if isinstance(search, WideSearch)), None)
        self._layers: list[Round[Any]] = []
        self._late: list[str] = []
        self._may_catch_up = federation.catches_up

    @property
    def done(self) -> bool:
        return all(each.done for each in self._patched) and (not self._wide or self._wide.done)

    @property
    def sites(self) -> set[str]:
        """Those behind the last search, which is the head's."""
        if self._wide:
            return {name for layer in self._wide.kept for name in self._layers[layer].heard}
        return set(self._patched[-1].sites)

    def open(self, request: Callable[[tuple[Any, ...]], Likelihood]) -> Round[Any]:
        self._drawing = self._wide if self._wide and not self._wide.done else None
        self._active = [each for each in self._patched if each.search.round < each.search.rounds]
        groups = [each.last_trials(self._late) if self._late else each.trials for each in self._active]
        ends = list(accumulate(map(len, groups), initial=0))
        self._places = [(first, end - 1) for first, end in pairwise(ends)]
        """Of each search's sums at its best point and at its trial."""
        trials = (*chain(*groups), *([self._drawing.trial] if self._drawing else []))
        self._round = round_ = self._federation.open(request(trials), self._late or None, last=bool(self._late))
        round_.each = self._note
        if self._late and self._wide:
            round_.enclosed = [*round_.enclosed, *self._layers[self._wide.kept.start :]]
        return round_

    def update(self, total: tuple[Any, ...]) -> None:
        self._round.each, members = None, self._federation.members.keys()
        for (best, trial), each in zip(self._places, self._active, strict=True):
            each.sites = {name: own for name, own in each.sites.items() if name in members}
            each.update(total[best], total[trial])
        if self._drawing:
            self._layers.append(self._round)
            self._drawing.comparable &= self._round.heard == self._layers[0].heard
            self._drawing.update(total[-1])
        elif self._late and self._wide:
            for layer in self._wide.kept:
                self._wide.refit(layer, self._layers[layer].total()[-1])
        self._late = []
        if self._may_catch_up and self.done:
            rounds = [self._round, *(self._layers[self._wide.kept.start :] if self._wide else ())]
            self._late = sorted({site for round_ in rounds for site in members - round_.heard})
            self._may_catch_up = False
            for each in self._patched if self._late else ():
                each.search.reopen()

    def _note(self, site: str, sums: tuple[Any, ...]) -> None:
        for (best, trial), each in zip(self._places, self._active, strict=True):
            each.note(site, sums[best], sums[trial])
