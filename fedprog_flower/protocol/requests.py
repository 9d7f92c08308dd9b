"""Every request that a site can be sent, with the shape of its reply. docs/privacy.md says what each reveals."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from ..base.records import record
from ..base.text import listing
from ..fleet.measures import Measures
from ..methods.cautions import FEW_FAILURES
from ..methods.census import CensusSums
from ..methods.paths import PathSums
from ..methods.predictor import Predictor
from ..methods.recipe import FeatureMap, Sampling
from ..methods.rolling import RelevanceSums
from ..methods.signals import Signals
from ..methods.survey import SurveySums, WatchSums
from ..methods.usual import SignSums
from ..model.model import Model
from ..model.notice import NoticeSums
from ..model.parts import AnyModel
from ..model.risks import default_horizon, risk_figures
from ..model.scoring import NOMINAL, CheckSums, ErrorSums, checked_horizons
from ..model.summary import HeldOut
from ..numerics.calibrator import CalibratorSums
from ..numerics.lls import MomentSums, Regression
from ..numerics.ring import RingState
from ..numerics.scores import WeightSums
from ..numerics.stand_ins import Finish
from ..numerics.subspace import GapSums, GramSums, Subspace
from ..numerics.wide import WideStep

R = TypeVar("R")
Remarks = tuple[tuple[str, str], ...]
"""What a site says in the clear beside a reply: verdicts on itself, each a kind and a detail."""
STALE = "stale"
"""The kind of refusal that is not final: the site is greeted again, and the round is asked anew."""
EXPOSURE = "Some totals include"
SETTLED = "ring", "settled"
"""The remark of the site that finds a sealed ring to have converged."""


class Request(ABC, Generic[R]):
    """A question to a site. It holds all that the site needs beside its data."""

    stage: ClassVar[str]
    bounded: ClassVar[tuple[str, ...]] = ()
    """The large fields of the reply that hold counts or standardised numbers. Masked, they take few bytes."""
    apart: ClassVar[bool] = False
    """Whether the coordinator keeps each site's reply, and not only their sum."""

    @abstractmethod
    def blank(self) -> R:
        """A reply of zeros. A real one must have exactly its layout, whatever the site's number of units."""

    def suffices(self, total: R) -> bool:
        """Whether training can go on from a total that lacks some sites."""
        return True

    @property
    def kept(self) -> bool:
        """Whether a checkpoint may stand in for the replies."""
        return not isinstance(self, Stamp | SealedTurn)

    @property
    def raw(self) -> bool:
        """Whether the reply is in the data's own units, which may be of any size."""
        feature_map = getattr(getattr(self, "plan", self), "feature_map", None)
        return feature_map is not None and feature_map.recipe is None

    @property
    def narrow(self) -> tuple[str, ...]:
        """The fields to mask in the narrow format."""
        return () if self.raw else self.bounded

    @property
    def time_unit(self) -> str:
        """The one that the request's times are in; empty if no site has stated any."""
        holder = getattr(self, "plan", self)
        if model := getattr(holder, "model", None):
            return str(model.summary.time_unit)
        recipe = getattr(holder, "feature_map", FeatureMap()).recipe
        signals = getattr(recipe or holder, "signals", None)
        return signals.time_unit if isinstance(signals, Signals) else ""

    @property
    def measures(self) -> Measures:
        """The units that the request's readings are in."""
        holder = getattr(self, "plan", None) or getattr(self, "model", self)
        recipe = getattr(holder, "feature_map", FeatureMap()).recipe
        signals = getattr(recipe or holder, "signals", None)
        return () if signals is None else signals.measures


def exposure(before: Iterable[str], now: Iterable[str]) -> str:
    """The warning, at both ends, when the cohort of a masked run changes."""
    names = listing(sorted({*before} ^ {*now}))
    return (
        f"{EXPOSURE} {names} and others do not, so that share of them could be worked out. Sites "
        "that all pin one another's keys prevent this."
    )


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
    key: str = ""
    """For this run's masks. It and its `signature` are as in `Cohort`."""
    signature: str = ""
    pinned: tuple[str, ...] = ()
    """The only cohort that it answers in, if it insists on one."""
    allows_ring: bool = True
    measures: Measures = ()
    parts: tuple[str, ...] = ()
    """Of its machines, if its tables have a column for that. The name '' is then always among them."""
    dates: tuple[str, ...] = ()
    """With timestamps: the first month and the last day of its data."""


@record
class Refusal:
    """In place of any reply. The reason holds no reading, unit name or path."""

    reason: str
    kind: str = ""


@record
class Hello(Request[Profile]):
    """Who is there? The only reply whose layout the site decides, as it lists its own columns."""

    stage, apart = "hello", True
    columns: tuple[str, ...] | None = None
    """If given, the site keeps quiet about other sensors."""

    def blank(self) -> Profile:
        return Profile((), (), (), "", False, False, False, 0)


@record
class Stamp(Request[np.ndarray]):
    """The sum of the hashes of the sites' data. In a masked run it tells whether the checkpoints still hold."""

    stage = "stamp"

    def blank(self) -> np.ndarray:
        return np.zeros(4)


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
    """How do a site's figures stand among the others'? The reply is a 1, and its remarks have the verdicts."""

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
    signals: Signals
    life: float

    def blank(self) -> SurveySums:
        return SurveySums.zeros(self.signals)


@record
class Recount(Request[tuple[CensusSums, WatchSums]]):
    """Where steps go on without some sites, each gives these and its verdicts with its first reply after the census."""

    stage = "recount"
    census: Census
    signals: Signals
    life: float
    totals: CensusSums
    counted: bool
    """Whether the site is in `totals`."""
    sites: int

    def blank(self) -> tuple[CensusSums, WatchSums]:
        return self.census.blank(), WatchSums.zeros()


@record
class Relevance(Request[RelevanceSums]):
    stage, bounded = "relevance", ("pairs", "products")
    signals: Signals
    life: float
    sampling: Sampling

    def blank(self) -> RelevanceSums:
        return RelevanceSums.zeros(len(self.signals.columns))

    def suffices(self, total: RelevanceSums) -> bool:
        return bool(total.pairs.any())


@record
class RingTurn(Request[RingState]):
    stage = "ring"
    feature_map: FeatureMap
    state: RingState
    rows: float
    """In the whole federation."""
    printed: bool

    def blank(self) -> RingState:
        start = self.state.subspace
        return RingState(Subspace(0 * start.basis, 0 * start.variances, 0.0), 0.0)


@record
class RingPlan:
    """All that the result of a sealed ring follows from, beside the data."""

    feature_map: FeatureMap
    start: RingState
    rows: float
    printed: bool
    tolerance: float
    sweeps: int
    sites: int
    order: tuple[int, int]
    """The seed, and how many sites sit out each sweep."""


@record
class SealedTurn(Request[tuple[()]]):
    """A turn in a masked run. The state comes and goes in the envelope's sealed part."""

    stage, apart = "ring", True
    plan: RingPlan
    receiver: str
    ends_sweep: bool

    def blank(self) -> tuple[()]:
        return ()


@record
class RingResult:
    subspace: Subspace
    movements: np.ndarray
    """Of which the first `sweeps` count."""
    sweeps: float
    visited: np.ndarray
    """1 for each site that had a turn."""


@record
class RingEnd(Request[RingResult]):
    """Opens the last parcel of a sealed ring. It is a masked sum, so it takes every site."""

    stage, bounded = "subspace", ("basis",)
    plan: RingPlan
    complete: bool = True
    """Whether the ring ran to its end."""

    @property
    def kept(self) -> bool:
        return self.complete

    def blank(self) -> RingResult:
        start = self.plan.start.subspace
        nothing = Subspace(np.zeros_like(start.basis), np.zeros_like(start.variances), 0.0)
        return RingResult(nothing, np.zeros(self.plan.sweeps), 0.0, np.zeros(self.plan.sites))


@record
class Gram(Request[GramSums]):
    stage, bounded = "covariance", ("gram",)
    feature_map: FeatureMap
    size: int

    def blank(self) -> GramSums:
        return GramSums(0.0, _triangle(self.size))


@record
class Expectation(Request[GapSums]):
    stage, bounded = "expectation", ("normal", "right_side")
    feature_map: FeatureMap
    subspace: Subspace

    def blank(self) -> GapSums:
        size, rank = self.subspace.basis.shape
        return GapSums(0.0, 0.0, 0.0, _triangle(rank), _triangle(rank, size), np.zeros((size, rank)))


@record
class Weights(Request[WeightSums]):
    stage = "scores"
    feature_map: FeatureMap

    def blank(self) -> WeightSums:
        assert self.feature_map.subspace is not None
        rank = len(self.feature_map.subspace.variances)
        return WeightSums(0.0, np.zeros(rank), _triangle(rank))

    def suffices(self, total: WeightSums) -> bool:
        return total.rows > len(total.total)


@record
class Moments(Request[tuple[MomentSums, ...]]):
    stage = "moments"
    feature_map: FeatureMap
    seed: int
    family: str
    designs: tuple[tuple[int, float | None, bool], ...]
    """For each regression: its number of inputs, its offset, and whether it needs a Gram matrix for each fold."""

    def blank(self) -> tuple[MomentSums, ...]:
        return tuple(MomentSums.zeros(inputs, by_fold) for inputs, _, by_fold in self.designs)

    def suffices(self, total: tuple[MomentSums, ...]) -> bool:
        """Some failures must be left when the largest fold is held out, unless there are no folds."""
        held_out = total[0].failures.max() if self.feature_map.recipe else 0
        return bool(total[0].failures.sum() - held_out >= FEW_FAILURES)


@record
class Likelihood(Request[tuple[Any, ...]]):
    stage, bounded = "regression", ("gram", "information")
    feature_map: FeatureMap
    seed: int
    trials: tuple[Regression | WideStep | Finish, ...]

    def blank(self) -> tuple[Any, ...]:
        return tuple(trial.blank() for trial in self.trials)

    def suffices(self, total: tuple[Any, ...]) -> bool:
        return all(sums.determinate for sums in total)

    @property
    def raw(self) -> bool:
        return False  # the trials standardise a table too


@record
class Comparison(Request[ErrorSums]):
    """Which of several ranks does best on held-out units? The reply has the age alone first."""

    stage = "comparison"
    feature_map: FeatureMap
    seed: int
    candidates: tuple[Predictor, ...]

    def blank(self) -> ErrorSums:
        return ErrorSums.zeros(1 + len(self.candidates))

    def suffices(self, total: ErrorSums) -> bool:
        return total.failures >= FEW_FAILURES


@record
class Calibration(Request[CalibratorSums]):
    """How do the held-out cases score under each of these `trials` (any, size) of the calibrator's coefficients?"""

    stage, bounded = "calibration", ("information",)
    feature_map: FeatureMap
    seed: int
    predictor: Predictor
    trials: np.ndarray
    others: CalibratorSums | None = None
    """For a site that catches up: the other sites' sums."""

    def blank(self) -> CalibratorSums:
        return CalibratorSums.zeros(*self.trials.shape)

    def suffices(self, total: CalibratorSums) -> bool:
        return total.units > 0


@record
class Validation(Request[tuple[CheckSums, SignSums, PathSums, NoticeSums]]):
    """How do the age alone and the calibrated model do on held-out units, and what is usual among the units?"""

    stage, bounded = "validation", ("levels", "steps", "start", "silence", "faulty", "calm", "at_risk", "failing")
    feature_map: FeatureMap
    seed: int
    predictor: Predictor
    horizon: float
    all_units: bool
    """Whether the signs are of all units. In a large fleet the held-out ones are enough."""
    doubted: tuple[str, ...] = ()
    """The sites whose signs are not to count as usual."""

    def blank(self) -> tuple[CheckSums, SignSums, PathSums, NoticeSums]:
        assert self.feature_map.recipe is not None
        signals = self.feature_map.recipe.signals
        usual = SignSums.zeros(len(signals.columns)), PathSums.zeros(len(signals.sensors))
        return CheckSums.zeros(), *usual, NoticeSums.zeros()

    def suffices(self, total: tuple[CheckSums, SignSums, PathSums, NoticeSums]) -> bool:
        return total[0].errors.failures >= FEW_FAILURES


@record
class LastVerdict(Request[np.ndarray]):
    """How do a site's held-out errors stand among all? It is answered as a `Verdict` is."""

    stage = "verdict"
    feature_map: FeatureMap
    seed: int
    predictor: Predictor
    totals: np.ndarray
    """As `ErrorSums.log_errors`."""
    sites: int

    def blank(self) -> np.ndarray:
        return np.zeros(1)


@record
class Dismissal(Request[tuple[()]]):
    """Tells a site that the run goes on without it."""

    stage = "dismissal"
    reason: str

    def blank(self) -> tuple[()]:
        return ()


@record
class Delivery(Request[tuple[()]]):
    """The finished model, for the site to keep. The reply is empty."""

    stage = "delivery"
    model: AnyModel

    def blank(self) -> tuple[()]:
        return ()


@record
class Assessment(Request[CheckSums]):
    """How does a saved model, and its baseline, do on the site's present data?"""

    stage, apart = "assessment", True
    model: Model

    def blank(self) -> CheckSums:
        return CheckSums.zeros()

    @property
    def horizon(self) -> float:
        return default_horizon(self.model.summary.typical_life)

    def figures(self, sums: CheckSums) -> dict[str, Any]:
        """Of one reply, or of the total."""
        summary, rows = self.model.summary, sums.coverage.rows.sum()
        age_only, model = HeldOut.of(sums.errors, 0), HeldOut.of(sums.errors, 1)
        inside = float(1 - sums.coverage.misses[:, NOMINAL].sum() / rows) if rows else None
        horizons = checked_horizons(self.horizon, summary.typical_life)
        risks = risk_figures(sums, horizons, round(sums.errors.failures), summary.time_unit)
        return {"model": model and vars(model), "age_only": age_only and vars(age_only), "coverage": inside} | risks
