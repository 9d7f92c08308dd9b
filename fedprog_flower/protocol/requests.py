"""Every request that a site can be sent, with the shape of its reply. docs/privacy.md says what each reveals."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from ..base.records import record
from ..methods.census import CensusSums
from ..methods.paths import PathSums
from ..methods.predictor import Predictor
from ..methods.recipe import Sampling, View
from ..methods.rolling import RelevanceSums
from ..methods.signals import Signals
from ..methods.survey import SurveySums
from ..methods.usual import SignSums
from ..model.model import Model
from ..numerics.calibration import CoverageSums, ErrorSums, RiskSums
from ..numerics.lls import LikelihoodSums, MomentSums, Regression
from ..numerics.scores import WeightSums
from ..numerics.subspace import GapSums, GramSums, Subspace
from ..numerics.wide import WideCheck, WideStep

R = TypeVar("R")


class Request(ABC, Generic[R]):
    """A question to a site. It holds all that the site needs, so a site keeps no state between two."""

    stage: ClassVar[str]

    @abstractmethod
    def blank(self) -> R:
        """A reply of zeros. A real one must have exactly its layout, whatever the site's number of units."""

    @property
    def time_unit(self) -> str:
        """The one that the request's times are in; empty if no site has stated any."""
        fields = vars(self)
        if "model" in fields:
            return str(fields["model"].summary.time_unit)
        signals = fields["view"].recipe and fields["view"].recipe.signals if "view" in fields else fields.get("signals")
        return signals.time_unit if isinstance(signals, Signals) else ""


def _triangle(size: int, *leading: int) -> np.ndarray:
    return np.zeros((*leading, size * (size + 1) // 2))


@record
class Profile:
    """What a site says of itself, in the clear."""

    columns: tuple[str, ...]
    levels: tuple[str, ...]
    """Of its texts, as NAME=LEVEL, where enough units have them."""
    leaks: tuple[str, ...]
    time_unit: str
    ready_made: bool
    """Whether it holds a Table, not a Fleet."""
    complete: bool
    wants_model: bool
    units: int
    """0 unless it chooses to have that in the model."""


@record
class Refusal:
    """In place of any reply. The reason holds no reading, unit name or path."""

    reason: str


@record
class Hello(Request[Profile]):
    """Who is there? The only reply whose layout the site decides, as it lists its own columns."""

    stage = "hello"
    columns: tuple[str, ...] | None = None
    """If given, the site keeps quiet about other sensors."""

    def blank(self) -> Profile:
        return Profile((), (), (), "", False, False, False, 0)


@record
class Census(Request[CensusSums]):
    """How many units are there, how long do they live, and where do these columns lie?"""

    stage = "census"
    columns: tuple[str, ...] = ()
    unit: str = ""

    def blank(self) -> CensusSums:
        return CensusSums.zeros(len(self.columns))

    @property
    def time_unit(self) -> str:
        return self.unit


@record
class Verdict(Request[tuple[()]]):
    """How do the figures of a site that came late stand among the others'? The reply has only its remarks."""

    stage = "verdict"
    census: Census
    others: CensusSums

    def blank(self) -> tuple[()]:
        return ()

    @property
    def time_unit(self) -> str:
        return self.census.unit


@record
class Survey(Request[SurveySums]):
    stage = "survey"
    signals: Signals
    life: float
    pooled: CensusSums | None = None
    """If given, a site remarks on how its own figures stand among these."""

    def blank(self) -> SurveySums:
        return SurveySums.zeros(self.signals)


@record
class Relevance(Request[RelevanceSums]):
    stage = "relevance"
    signals: Signals
    life: float
    sampling: Sampling

    def blank(self) -> RelevanceSums:
        return RelevanceSums.zeros(len(self.signals.columns))


@record
class RingState:
    """What one site hands to the next. The last three add up over a sweep."""

    subspace: Subspace
    held: float
    squares: float
    readings: float
    residual_norm: float
    """The paper's convergence measure e."""


@record
class RingTurn(Request[RingState]):
    stage = "ring"
    view: View
    state: RingState
    rows: float
    """In the whole federation."""
    printed: bool

    def blank(self) -> RingState:
        start = self.state.subspace
        return RingState(Subspace(0 * start.basis, 0 * start.variances, 0.0), 0.0, 0.0, 0.0, 0.0)


@record
class Gram(Request[GramSums]):
    stage = "covariance"
    view: View
    size: int

    def blank(self) -> GramSums:
        return GramSums(0.0, _triangle(self.size))


@record
class Expectation(Request[GapSums]):
    stage = "expectation"
    view: View
    subspace: Subspace

    def blank(self) -> GapSums:
        size, rank = self.subspace.basis.shape
        return GapSums(0.0, 0.0, 0.0, _triangle(rank), _triangle(rank, size), np.zeros((size, rank)))


@record
class Weights(Request[WeightSums]):
    stage = "scores"
    view: View

    def blank(self) -> WeightSums:
        assert self.view.subspace is not None
        rank = len(self.view.subspace.variances)
        return WeightSums(0.0, np.zeros(rank), _triangle(rank))


@record
class Moments(Request[tuple[MomentSums, ...]]):
    stage = "moments"
    view: View
    seed: int
    family: str
    designs: tuple[tuple[int, float | None, bool], ...]
    """For each regression: its number of inputs, its offset, and whether it needs a Gram matrix for each fold."""

    def blank(self) -> tuple[MomentSums, ...]:
        return tuple(MomentSums.zeros(inputs, by_fold) for inputs, _, by_fold in self.designs)


@record
class Likelihood(Request[tuple[Any, ...]]):
    stage = "regression"
    view: View
    seed: int
    trials: tuple[Regression | WideStep | WideCheck, ...]

    def blank(self) -> tuple[Any, ...]:
        return tuple(trial.blank() for trial in self.trials)


@record
class Comparison(Request[ErrorSums]):
    """Which of several ranks does best on held-out units? The first candidate is the baseline."""

    stage = "comparison"
    view: View
    seed: int
    candidates: tuple[Predictor, ...]

    def blank(self) -> ErrorSums:
        return ErrorSums.zeros(len(self.candidates))


@record
class Blending(Request[LikelihoodSums]):
    stage = "blend"
    view: View
    seed: int
    predictor: Predictor
    """With the trial blend."""

    def blank(self) -> LikelihoodSums:
        assert self.predictor.blend is not None
        return self.predictor.blend.blank()


@record
class Calibration(Request[tuple[CoverageSums, ...]]):
    stage = "calibration"
    view: View
    seed: int
    candidates: tuple[Predictor, ...]

    def blank(self) -> tuple[CoverageSums, ...]:
        return (CoverageSums.zeros(),) * len(self.candidates)


@record
class Validation(Request[tuple[ErrorSums, tuple[RiskSums, ...], SignSums, PathSums]]):
    """How do the baseline and the finished model do on held-out units, and what is usual among the units?"""

    stage = "validation"
    view: View
    seed: int
    candidates: tuple[Predictor, ...]
    horizon: float
    all_units: bool
    """Whether the signs are of all units. In a large fleet the held-out ones are enough."""

    def blank(self) -> tuple[ErrorSums, tuple[RiskSums, ...], SignSums, PathSums]:
        assert self.view.recipe is not None
        count, signals = len(self.candidates), self.view.recipe.signals
        usual = SignSums.zeros(len(signals.columns)), PathSums.zeros(len(signals.sensors))
        return ErrorSums.zeros(count), (RiskSums.zeros(),) * count, *usual


@record
class Delivery(Request[tuple[()]]):
    """The finished model, for the site to keep. The reply is empty."""

    stage = "delivery"
    model: Model

    def blank(self) -> tuple[()]:
        return ()


@record
class Assessment(Request[tuple[ErrorSums, CoverageSums]]):
    """How does a saved model, and its baseline, do on the site's present data?"""

    stage = "assessment"
    model: Model

    def blank(self) -> tuple[ErrorSums, CoverageSums]:
        return ErrorSums.zeros(2), CoverageSums.zeros(1)
