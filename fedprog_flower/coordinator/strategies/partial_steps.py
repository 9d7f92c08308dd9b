"""The regression's steps under a policy that goes on without some sites."""

from collections.abc import Callable, Sequence
from typing import Any

from ...numerics.search import Search
from ...numerics.stand_ins import PatchedSearch
from ...numerics.wide_search import WideSearch
from ...protocol.requests import Likelihood
from ..federation.federation import Federation
from ..federation.round import Round


class PartialSteps:
    """A layer of the wide head is fitted on the sites that answered for it. The other heads have stand-ins.

    To catch up, all sites are asked once more when the searches are done, each also for the kept layers that it missed.
    """

    def __init__(self, federation: Federation, searches: Sequence[Search | WideSearch]) -> None:
        self._federation, self._searches = federation, searches
        self._patched = [PatchedSearch(search) for search in searches if isinstance(search, Search)]
        self._wide = next((search for search in searches if isinstance(search, WideSearch)), None)
        self._layers: list[Round[Any]] = []
        self._last, self._may_catch_up = False, federation.catches_up

    @property
    def sites(self) -> set[str]:
        """Those behind the last search, which is the head's."""
        if self._wide:
            return {name for layer in self._wide.kept for name in self._layers[layer].heard}
        return set(self._patched[-1].sites)

    def open(self, request: Callable[[tuple[Any, ...]], Likelihood]) -> Round[Any]:
        self._drawing = self._wide if self._wide and not self._wide.done else None
        some_go_on = not all(search.done for search in self._searches)
        self._active = [each for each in self._patched if some_go_on and each.search.round < each.search.rounds]
        trials = (
            *(trial for each in self._active for trial in each.trials),
            *([self._drawing.trial] if self._drawing else []),
        )
        self._round = round_ = self._federation.open(request(trials), last=self._last)
        round_.each = self._note
        if self._last and self._wide:
            round_.enclosed = [*round_.enclosed, *self._layers[self._wide.kept.start :]]
        return round_

    def update(self, total: tuple[Any, ...]) -> None:
        self._round.each, members = None, self._federation.members.keys()
        for place, each in enumerate(self._active):
            each.sites = {name: own for name, own in each.sites.items() if name in members}
            each.update(*total[2 * place : 2 * place + 2])
        if self._drawing:
            self._layers.append(self._round)
            self._drawing.comparable &= self._round.heard == self._layers[0].heard
            self._drawing.update(total[-1])
        elif self._last and self._wide:
            for layer in self._wide.kept:
                self._wide.refit(layer, self._layers[layer].total()[-1])
        self._last = False
        if self._may_catch_up and all(search.done for search in self._searches):
            behind = [self._round, *(self._layers[self._wide.kept.start :] if self._wide else ())]
            self._last, self._may_catch_up = any(members - round_.heard for round_ in behind), False
            for each in self._patched if self._last else ():
                each.search.reopen()

    def _note(self, site: str, sums: tuple[Any, ...]) -> None:
        for place, each in enumerate(self._active):
            each.note(site, *sums[2 * place : 2 * place + 2])
