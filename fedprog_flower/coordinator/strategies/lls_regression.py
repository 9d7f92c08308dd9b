"""(Log)-location-scale regression by maximum likelihood, from summed gradients."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from flwr.app import ArrayRecord

from ...base.errors import SettingsError
from ...base.settings import Settings
from ...numerics.heads.parametric import Linear
from ...numerics.heads.wide_search import WideSearch
from ...numerics.regression.lls import MomentSums
from ...numerics.regression.maximum_likelihood import MaximumLikelihood
from ...numerics.regression.penalty_path import PenaltyPath
from ...numerics.regression.search import Candidate, HeadSpec, Search
from ...protocol.requests import Likelihood, Moments
from ..federation.federation import Federation
from ..federation.round import Round
from .arrays import to_arrays
from .partial_steps import PartialSteps
from .stage import Stage, log

_ROUNDS = {"newton": 50, "gradient": 2000, "network": 24}


class LLSRegression(Stage):
    """Regress failure time, censored and truncated, on the scores or, if there are none, on the sites' own columns.

    Adds the arrays `coefficients` (intercept, slopes, log scale), `standard_errors`, `log_likelihood`, `aic` and
    `converged`. Given `coefficients` are the start. The first round finds the scales and a first guess, so its arrays
    have NaN for all but the coefficients, and each later round is a step.

    Args:
        family: One of those of the setting.
        penalty: Adds penalty / 2 times the squared standardised slopes to minus the log-likelihood.
        solver: 'newton' for damped Newton steps, or 'gradient' for the paper's.
        rounds: The most steps. A fit that has not converged by then is warned of; under Flower's own loop, look at
            `converged`.
        seed: Fixes the folds.
        federation: The sites of the run. Without one, each `start` makes its own from the grid.

    Raises:
        FedprogError: An argument is out of range.
    """

    def __init__(
        self,
        family: str = "lognormal",
        *,
        penalty: float | None = None,
        solver: str = "newton",
        rounds: int | None = None,
        seed: int = 0,
        federation: Federation | None = None,
    ) -> None:
        super().__init__(federation)
        Settings(family=family, penalty=penalty, solver=solver, regression_rounds=rounds, head="linear")  # checks them
        self.family, self.penalty, self.solver, self.rounds, self.seed = family, penalty, solver, rounds, seed
        self._given: Sequence[HeadSpec] = ()
        self._after_step: Callable[[list[list[Candidate]]], None] | None = None
        self._candidates: list[list[Candidate]] = []

    def fit_heads(
        self,
        federation: Federation,
        arrays: ArrayRecord,
        specs: Sequence[HeadSpec],
        after_step: Callable[[list[list[Candidate]]], None] | None = None,
    ) -> list[list[Candidate]]:
        """Internal: fit several heads, ranks and folds in the same rounds, and give the candidates of each spec."""
        self._given, self._after_step = specs, after_step
        try:
            self.run(federation, arrays)
        finally:
            self._given, self._after_step = (), None
        return self._candidates

    def summary(self) -> None:
        log.info("Regression: %s", self.family)

    def _begin(self) -> None:
        self._searches: list[Search | WideSearch] = []
        self._partial: PartialSteps | None = None
        self._specs = self._given or [self._default_spec()]

    def _default_spec(self) -> HeadSpec:
        recipe, scores = self._feature_map.recipe, self._feature_map.scores
        if scores is None and (recipe or self._feature_map.subspace):
            raise SettingsError("LLSRegression needs scores. Start it with the arrays of ScoreAggregation.")
        if scores is None:
            return HeadSpec(Linear(self._size()))
        return HeadSpec(Linear(self._feature_map.linear_inputs), self._feature_map.offset)

    def _open(self) -> Round[Any]:
        if not self._searches:
            designs = tuple((spec.inputs, spec.offset, spec.head is not None) for spec in self._specs)
            return self._federation.open(Moments(self._feature_map, self.seed, self.family, designs))
        request = partial(Likelihood, self._feature_map, self.seed)
        if self._partial:
            return self._partial.open(request)
        self._active = [search for search in self._searches if not search.done]
        return self._federation.open(request(tuple(search.trial for search in self._active)))

    def _update(self, total: tuple[Any, ...], changed: bool) -> dict[str, float]:
        if not self._searches:
            self._searches = [self._search(spec, moments) for spec, moments in zip(self._specs, total, strict=True)]
            if "coefficients" in self._start and isinstance(search := self._searches[0], MaximumLikelihood):
                search.start_from(self._start["coefficients"].numpy())
            self._partial = PartialSteps(self._federation, self._searches) if self._federation.policy else None
            return {}
        if self._partial:
            self._partial.update(total)
            self.sites = tuple(sorted(self._partial.sites))
        elif changed:  # losses over different sites cannot be compared
            for search in self._searches:
                search.rebase()
            return {}
        else:
            for search, sums in zip(self._active, total, strict=True):
                search.update(sums)
        self._done = self._partial.done if self._partial else all(search.done for search in self._searches)
        if self._after_step:
            self._after_step([search.candidates() for search in self._searches])
        if not (last := self._searches[-1]).losses:
            log.debug("step %d of up to %d", last.round, last.rounds)
            return {}
        log.debug("step %d of up to %d: loss %.5f", last.round, last.rounds, loss := float(last.losses[-1].mean()))
        return {"loss": loss}

    def _search(self, spec: HeadSpec, moments: MomentSums) -> Search | WideSearch:
        if spec.head is None:
            rounds = self.rounds or spec.constants.layers[0]
            return WideSearch(spec, self.family, moments, self.penalty, rounds, self.seed)
        if not spec.head.inputs and len(self._specs) > 1:  # the baseline is not what the settings are about
            return MaximumLikelihood(spec, self.family, moments, "newton", 0.0, _ROUNDS["newton"])
        if isinstance(spec.head, Linear):
            rounds = self.rounds or _ROUNDS[self.solver]
            return MaximumLikelihood(spec, self.family, moments, self.solver, self.penalty or 0.0, rounds)
        return PenaltyPath(spec, self.family, moments, self.penalty, self.rounds or _ROUNDS["network"], self.seed)

    def _arrays(self) -> ArrayRecord:
        if self._given:
            return to_arrays(self._feature_map)
        (search,) = self._searches
        assert isinstance(search, MaximumLikelihood)
        estimate, converged = search.so_far()
        return to_arrays(self._feature_map, converged=converged, **vars(estimate))

    def _finish(self) -> ArrayRecord:
        search, steps = self._searches[0], 0
        if self._given or not search.fresh:
            self._candidates = [each.candidates() for each in self._searches]
            if self._given or self._candidates[0][0].converged:
                return self._arrays()
            steps = len(search.losses)
        self._federation.warn(not_converged(steps))
        return self._arrays()


def not_converged(steps: int) -> str:
    return (
        f"The regression did not converge in {steps} steps, so its figures are provisional. Allow more "
        "regression rounds, lower the rank or set a penalty."
    )
