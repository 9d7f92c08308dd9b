"""Requests before the three stages, by which the sites agree on scales and test themselves."""

import numpy as np

from ...base.records import record
from ...fleet.measures import Measures
from ...methods.diagnostics.warning_limits import FEW_FAILURES
from ...methods.features.recipe import Sampling
from ...methods.features.rolling import RelevanceSums
from ...methods.preprocessing.census import CensusSums
from ...methods.preprocessing.preprocessor import Preprocessor
from ...methods.preprocessing.survey import AtRiskSums, SurveySums
from .base import Request


@record
class Census(Request[CensusSums]):
    """How many units are there, how long do they live, and where do these columns lie?"""

    stage = "census"
    columns: tuple[str, ...] = ()
    unit: str = ""
    units_of_measure: Measures = ()
    conditions: int = 0
    """So many of the last columns are those."""

    def blank(self) -> CensusSums:
        return CensusSums.zeros(len(self.columns))

    def suffices(self, total: CensusSums) -> bool:
        return total.failures >= FEW_FAILURES

    @property
    def raw(self) -> bool:
        return True

    @property
    def time_unit(self) -> str:
        return self.unit

    @property
    def measures(self) -> Measures:
        return self.units_of_measure


@record
class Verdict(Request[np.ndarray]):
    """How do a site's figures stand among the others'? The reply is a 1, with the verdicts beside it."""

    stage = "verdict"
    census: Census
    totals: CensusSums
    counted: bool = False
    """Whether the site is in `totals`."""
    sites: int = 2

    def blank(self) -> np.ndarray:
        return np.zeros(1)

    @property
    def time_unit(self) -> str:
        return self.census.unit

    @property
    def measures(self) -> Measures:
        return self.census.measures


@record
class Survey(Request[SurveySums]):
    stage, bounded = "survey", ("medians", "running", "entered", "left")
    preprocessor: Preprocessor
    life: float

    def blank(self) -> SurveySums:
        return SurveySums.zeros(self.preprocessor)


@record
class Recount(Request[tuple[CensusSums, AtRiskSums]]):
    """Where steps go on without some sites, each gives these and its verdicts with its first reply after the census."""

    stage = "recount"
    census: Census
    preprocessor: Preprocessor
    life: float
    totals: CensusSums
    counted: bool
    """Whether the site is in `totals`."""
    sites: int

    def blank(self) -> tuple[CensusSums, AtRiskSums]:
        return self.census.blank(), AtRiskSums.zeros()


@record
class Relevance(Request[RelevanceSums]):
    stage, bounded = "relevance", ("pairs", "products")
    preprocessor: Preprocessor
    life: float
    sampling: Sampling

    def blank(self) -> RelevanceSums:
        return RelevanceSums.zeros(len(self.preprocessor.columns))

    def suffices(self, total: RelevanceSums) -> bool:
        return bool(total.pairs.any())
