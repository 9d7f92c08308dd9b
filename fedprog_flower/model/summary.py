"""What a model records about its training."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.notices import Notice
from ..base.records import record, register
from ..base.text import listing, printable, table
from ..fleet.table import ELAPSED
from ..methods.diagnostics import warning_kinds
from ..methods.features.recipe import AGE_TERMS
from ..numerics.regression.search import Estimate
from .guarantee import NO_GUARANTEE, Guarantee
from .lead_times import LeadTimes
from .life_data import LifeData
from .life_ends import LifeEnds
from .risks import FEW_FAILURES_FOR_SHARES, RiskCheck, risk_table
from .scoring import AGE_KNOTS, LEVELS, NOMINAL, ErrorSums

STAGES = "standardisation", "subspace", "scores", "regression", "calibration", "validation"
AGE_ONLY = "age only"
"""What `Summary.head` holds where the model makes no use of the sensors."""
TABLE_OF_LIVES = "life-data"
"""What `Summary.method` holds where the sites had no readings over time, so that the fit is the textbook's."""
PRIVATE = "private"
"""What it holds for a model with differential privacy."""

_LINE_WIDTH = 100
_LABEL_WIDTH = 12
_MOST_SENSORS_NAMED = 30


@register
@dataclass
class Cost:
    """What a run took. It differs from run to run, so it is no part of the model file."""

    rounds: int = 0
    messages: int = 0
    """The requests and the replies together."""
    bytes: int = 0
    seconds: float = 0.0
    waiting_seconds: float = 0.0
    """The time between sending requests and having the replies."""
    site_seconds: float = 0.0
    """The sites' computing, added up."""
    simulated_seconds: float = 0.0
    """Virtual time, in which an ordinary reply takes one second. In a deployment it is real time."""
    peak_bytes: int = 0
    """On Flower's engine: the most memory of the process that holds the ServerApp and Flower's own queues."""


@record
class HeldOut:
    """The error on failed units that a fit had not seen, at ages spread over their lives."""

    units: int
    relative_error: float
    """The mean of |predicted life - life| / life."""
    rmse: float

    @staticmethod
    def of(sums: ErrorSums, candidate: int) -> "HeldOut | None":
        """The errors of the candidate at this position in the sums. None if no unit has failed."""
        if not sums.failures:
            return None
        relative_error = sums.relative[candidate] / sums.failures
        squared_error = sums.squared[candidate] / sums.failures
        return HeldOut(int(sums.failures), float(relative_error), float(np.sqrt(squared_error)))


@record
class AdaptationGain:
    """A site's figures on its own held-out machines, for each of the models that were compared."""

    units: int
    failures: int
    errors: tuple[tuple[str, float], ...]
    """The relative errors of the life, if any machine has failed."""
    score: float
    """The adapted model's mean log score less the federated one's."""
    coverage: float | None
    """The share of samples that lie inside the adapted model's 90% intervals."""

    def to_dict(self) -> dict[str, Any]:
        return {
            "units": self.units,
            "failures": self.failures,
            "coverage": self.coverage,
            "relative_error": dict(self.errors),
            "log_score_gain": self.score,
        }

    def __str__(self) -> str:
        lines = [f"Adapted to {self.units} units, of which {self.failures} failed."]
        if self.errors:
            lines += self._error_lines()
        change = f"The log score changes by {self.score:+.2f} a prediction"
        if self.score > 0:
            lines.append(f"{change}.")
        else:
            lines.append(f"{change}, which is no gain: keep to the federated model.")
        if self.failures < FEW_FAILURES_FOR_SHARES:
            lines.append("With so few failures, these figures are rough.")
        return "\n".join(lines)

    def _error_lines(self) -> list[str]:
        errors = dict(self.errors)
        rows = [(name, f"{error:.1%}") for name, error in self.errors]
        return [
            table([("Its held-out units", "error of the life"), *rows]),
            f"Adapting changes the error from {errors['federated']:.1%} to {errors['adapted']:.1%}.",
            f"The adapted model's 90% intervals hold {self.coverage:.0%} of the true remaining lives.",
        ]


@record
class Summary:
    """The facts of a fit. `str` lays them out, and `to_dict` gives them for JSON."""

    method: str
    family: str
    head: str
    """'wide', 'linear', 'network', 'custom', or 'age only' where the model has no use of the sensors."""
    rank: int
    penalty: float
    sensors: tuple[str, ...]
    conditions: tuple[str, ...]
    time_unit: str
    sites: tuple[str, ...]
    site_units: tuple[int, ...]
    """Each site's number of units. It is 0 for a site that keeps its number to itself."""
    failures: int
    typical_life: float
    longest_life: float
    """The longest life in training, to within 4% and never above the truth."""
    converged: bool
    held_out: HeldOut | None
    age_only: HeldOut | None
    coverage: np.ndarray
    """(AGE_KNOTS, LEVELS) The share of held-out rows inside each central interval, after calibration."""
    variances: np.ndarray
    """The variances of all the scores, kept or not."""
    movements: np.ndarray
    """How far the subspace turned in each sweep."""
    losses: np.ndarray
    terms: tuple[str, ...]
    estimate: Estimate | None
    settings: str
    """The settings that were not the defaults, as JSON."""
    version: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    """Among these and the notes, a text on which behaviour depends is a `Notice`."""
    score: float | None = None
    """The mean log score of held-out samples, failed or censored, less that of age alone."""
    risk: RiskCheck | None = None
    units: int = 0
    assumed: int = 0
    """The units that were taken to have failed, since no table said so."""
    levels: tuple[str, ...] = ()
    """The categories that the columns of texts had in training, as NAME=LEVEL."""
    path: np.ndarray | None = None
    """The usual path to failure, as `PathSums.path`."""
    masked: bool = False
    """Whether the coordinator saw only totals over two sites or more."""
    pinned: tuple[str, ...] = ()
    """The sites that insisted on this cohort."""
    skill: float | None = None
    """The share by which the Brier score of the held-out risks lies below that of the age alone."""
    verdict: str = ""
    """Whether those risks can be relied on, in words. Formats 1 and 2 have neither."""
    other_sites: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """The stages that were fitted on other sites than the regression was, each with its sites."""
    step: float = 0.0
    """The usual time between two rows. Formats 1 and 2 have none."""
    dates: tuple[str, ...] = ()
    """With timestamps: the first month and the last day of the training data."""
    lead_times: LeadTimes | None = None
    dropped: tuple[str, ...] = ()
    """The reason for each site that was dropped for its data or its sums."""
    adapted: AdaptationGain | None = None
    """What adapting to one site gained there. All other figures are the federation's."""
    life_data: LifeData | None = None
    """The distribution of the lives by age alone. Formats 1 to 3 have none."""
    life_ends: LifeEnds | None = None
    """Formats 1 to 3 have none, and nor has a fit to a table of lives."""
    mask_groups: tuple[tuple[str, ...], ...] = ()
    """The fixed groups within which the sites masked. Without any, they masked all together or not at all."""
    guarantee: Guarantee | None = None
    """None unless it was trained with an epsilon. If it was, all counts here are noisy, and count machines."""
    site_machines: tuple[int, ...] = ()
    """As `site_units`, but a machine counts once, however many lives it has had. Formats 1 to 3 have none."""

    @property
    def site_sizes(self) -> dict[str, str]:
        """Each site's size in words, which are empty if the site keeps it to itself."""
        counts, noun = (self.site_machines, "machine") if self.site_machines else (self.site_units, "unit")
        sizes = dict.fromkeys(self.sites, "")
        for name, count in zip(self.sites, counts, strict=True):
            if count:
                sizes[name] = f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
        return sizes

    @property
    def facts_on_lives(self) -> dict[str, str]:
        """How the lives ended and how far the evidence goes, as sentences under their headings."""
        return self.life_ends.facts(self.longest_life, self.time_unit) if self.life_ends else {}

    @property
    def stages(self) -> dict[str, tuple[str, ...]]:
        """The sites behind each stage."""
        stages = ("standardisation", "regression") if self.method == TABLE_OF_LIVES else STAGES
        return dict.fromkeys(stages, self.sites) | dict(self.other_sites)

    def stage_lines(self) -> list[str]:
        """Lines that say which sites each stage was fitted on. There are none if all stages had the same sites."""
        everyone = set().union(*self.stages.values())
        stages_by_sites: dict[str, list[str]] = {}
        for stage, sites in self.stages.items():
            if sites:
                stages_by_sites.setdefault(_sites_in_words(sites, everyone), []).append(stage)
        if len(stages_by_sites) <= 1:
            return []
        return [f"{', '.join(stages)}: {sites}" for sites, stages in stages_by_sites.items()]

    def coefficients(self) -> list[dict[str, Any]]:
        """A linear head's terms. Standard errors assume independent rows, so only a fit to one row a unit has them."""
        if self.estimate is None:
            return []
        rows = []
        for term, value, error in zip(
            self.terms, self.estimate.coefficients, self.estimate.standard_errors, strict=True
        ):
            standard_error = float(error) if self._has_standard_errors else None
            rows.append({"term": term, "coefficient": float(value), "standard_error": standard_error})
        return rows

    def to_dict(self) -> dict[str, Any]:
        estimate = self.estimate if self._has_standard_errors else None
        return {
            "method": self.method,
            "family": self.family,
            "head": self.head,
            "rank": self.rank,
            "penalty": self.penalty,
            "sensors": self.sensors,
            "conditions": self.conditions,
            "time_unit": self.time_unit,
            "sites": self.sites,
            "failures": self.failures,
            "typical_life": self.typical_life,
            "converged": self.converged,
            "units": self.units,
            "stages": self.stages,
            "dropped": self.dropped,
            "step": self.step or None,
            "dates": self.dates,
            "masked": self.masked,
            "cohort": self.sites if self.masked else (),
            "mask_groups": self.mask_groups,
            "pinned": self.pinned,
            "privacy": self.guarantee.to_dict() if self.guarantee else None,
            "held_out": vars(self.held_out) if self.held_out else None,
            "age_only": vars(self.age_only) if self.age_only else None,
            "log_score_gain": self.score,
            "skill": self.skill,
            "verdict": self.verdict,
            "risk": self.risk.to_dict() if self.risk else None,
            "coefficients": self.coefficients(),
            "log_likelihood": estimate.log_likelihood if estimate else None,
            "aic": estimate.aic if estimate else None,
            "life_data": self.life_data.to_dict() if self.life_data else None,
            "life_ends": self.life_ends.to_dict() if self.life_ends else None,
            "adapted": self.adapted.to_dict() if self.adapted else None,
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def __str__(self) -> str:
        lines = self._federation_lines() + self._data_lines()
        if self.life_data:
            lines += ["", *self.life_data.lines(self.longest_life, self.time_unit)]
        lines += self._accuracy_lines() + self._risk_lines()
        if self.adapted:
            lines += ["", str(self.adapted)]
        return printable("\n".join(lines))

    def _federation_lines(self) -> list[str]:
        """The lines on the kind of model, and on the sites that trained it."""
        state = "converged" if self.converged else "NOT CONVERGED"
        if self.guarantee:
            state = "a fixed number of steps"
        sites = [f"{name} ({size})" if size else name for name, size in self.site_sizes.items()]
        components = "" if self.method == TABLE_OF_LIVES else f"{self.rank} components, "
        lines = [
            _labelled("Model", f"{self.method}, {self.family}, head: {self.head}, {components}{state}"),
            _labelled("Sites", listing(sites)),
        ]
        for position, line in enumerate(self.stage_lines()):
            lines.append(_labelled("Stages" if position == 0 else "", line))
        lines += [_wrapped("Dropped", reason) for reason in self.dropped]
        lines.append(_labelled("Masking", self.masking))
        lines.append(_wrapped("Privacy", self.privacy))
        return lines

    def _data_lines(self) -> list[str]:
        """The lines on the training data."""
        assumed = f" ({self.assumed} by assumption)" if self.assumed else ""
        life = f"{self.typical_life:.4g} {self.time_unit}".rstrip()
        lines = [_labelled("Units", f"{self.units}, of which {self.failures} failed{assumed}; typical life {life}")]
        if self.guarantee:
            counts = f"about {self.units}, of which {self.failures} ± {self.guarantee.count_noise:.0f} had a failure"
            lines = [_labelled("Machines", f"{counts}; typical life {life}")]
        lines += [_wrapped(heading, text) for heading, text in self.facts_on_lives.items()]
        if self.dates:
            lines.append(_labelled("Dates", " to ".join(self.dates)))
        if self.method == TABLE_OF_LIVES:
            covariates = [name for name in self.sensors if name != ELAPSED]
            lines.append(_labelled("Covariates", listing(covariates, _MOST_SENSORS_NAMED) or "none"))
        else:
            lines.append(_labelled("Sensors", listing(self.sensors, _MOST_SENSORS_NAMED)))
        if self.conditions:
            lines.append(_labelled("Conditions", listing(self.conditions)))
        return lines

    def _accuracy_lines(self) -> list[str]:
        """The lines on the held-out errors, log score and coverage."""
        lines = []
        if self.held_out and self.age_only:
            rows = [
                ("Held-out units", "error of the life", "RMSE"),
                ("this model", f"{self.held_out.relative_error:.1%}", self.held_out.rmse),
                ("age alone", f"{self.age_only.relative_error:.1%}", self.age_only.rmse),
            ]
            lines += ["", table(rows)]
        if self.score is not None and self.head != AGE_ONLY:
            gain = f"{self.score:+.3g} a prediction"
            lines.append(f"Log score over age alone: {gain}, censored units included (above 0 is better).")
        shares = zip(AGE_KNOTS * self.typical_life, self.coverage[:, NOMINAL], strict=True)
        held = [f"{share:.0%} near age {age:.4g}" for age, share in shares if np.isfinite(share)]
        if held:
            lines.append(f"Calibrated {LEVELS[NOMINAL]:.0%} intervals hold {', '.join(held)}.")
        return lines

    def _risk_lines(self) -> list[str]:
        """The lines on how good the held-out risks are."""
        lines = []
        if self.risk:
            lines += ["", risk_table(self.risk.to_dict(), self.time_unit, "held-out predictions")]
        if self.skill is not None:
            lines.append(f"Skill over age alone: {self.skill:.2f} (1 is perfect, and 0 no better).")
        return lines + textwrap.wrap(self.verdict, _LINE_WIDTH)

    @property
    def doubt(self) -> Notice | None:
        """The weakness of the model that every prediction warns of, if it has one."""
        if self.method == TABLE_OF_LIVES:
            has_unused_covariates = self.head == AGE_ONLY and self.sensors != (ELAPSED,)
            return warning_kinds.AGE_ALONE() if has_unused_covariates else None
        if self.guarantee:
            return warning_kinds.PRIVATE_AGE_ALONE() if self.head == AGE_ONLY else None
        if self.head == AGE_ONLY:
            return warning_kinds.AGE_ALONE()
        if not self.verdict and self.skill is None:  # The model is of a format that did not check its risks.
            return None
        if self.skill is None:
            return warning_kinds.UNCHECKED_MODEL()
        if self.skill <= 0:
            return warning_kinds.MOSTLY_AGE_ALONE()
        return None

    @property
    def privacy(self) -> str:
        """The guarantee in words, or that there is none."""
        return str(self.guarantee) if self.guarantee else NO_GUARANTEE

    @property
    def masking(self) -> str:
        """Whether the sums were masked, in words."""
        if not self.masked:
            return "off: the coordinator saw each site's sums"
        pinned_by = listing(self.pinned) or "none"
        if self.pinned == self.sites:
            pinned_by = "all"
        if self.mask_groups:
            fewest = min(map(len, self.mask_groups))
            return f"on, within groups of at least {fewest} sites, whose totals were seen; pinned by {pinned_by}"
        return f"on, among these {len(self.sites)} sites; pinned by {pinned_by}"

    @property
    def _has_standard_errors(self) -> bool:
        """Whether the regression had one row a unit, and was one that gives a likelihood."""
        one_row_a_unit = AGE_TERMS[0] not in self.terms  # Only a fit to several ages of a unit has the age as a term.
        has_likelihood = self.estimate is not None and bool(np.isfinite(self.estimate.log_likelihood))
        return one_row_a_unit and has_likelihood


def _labelled(label: str, text: str) -> str:
    return label.ljust(_LABEL_WIDTH) + text


def _wrapped(label: str, text: str) -> str:
    """A labelled text on as many lines as it needs."""
    return textwrap.fill(
        text,
        _LINE_WIDTH,
        initial_indent=_labelled(label, ""),
        subsequent_indent=_labelled("", ""),
        break_on_hyphens=False,
    )


def _sites_in_words(sites: tuple[str, ...], everyone: set[str]) -> str:
    """Name some of the sites, or those that are absent if they are fewer."""
    absent = sorted(everyone - set(sites))
    if not absent:
        return "all sites"
    if len(absent) < len(sites):
        return f"all but {listing(absent)}"
    return listing(sites)
