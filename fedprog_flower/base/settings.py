"""The settings of a fit. Flags, `run_config` keys and keyword arguments all come from this declaration."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from itertools import takewhile

from .errors import SettingsError
from .fields import check_range, is_object, key, option
from .participation import CatchUp, Participation, Sample

FAMILY_NAMES = ("lognormal", "weibull", "loglogistic", "normal", "sev", "logistic")
UNMASK = "Leave 'participation' at all, or set 'masking' off if the sites agree to show their sums."
_NEEDS_NO_MASKS = (
    "Its totals are over changing sets of sites, and two such totals can be subtracted to show a single site's sums, "
    "so masks would hide nothing."
)


@dataclass(frozen=True)
class Settings:
    """How to train. None means that the data or the method decide."""

    method: str = option(
        "rolling",
        "how histories become regression rows; 'paper' is lifetime as printed, and reveals readings",
        choices=("rolling", "lifetime", "paper"),
    )
    sensors: tuple[str, ...] | None = option(None, "the sensors to use (default: all)", metavar="A,B")
    conditions: tuple[str, ...] | None = option(
        None, "operating-condition columns, or 'none' (default: those named setting_1, setting_2...)", metavar="A,B"
    )
    family: str = option("lognormal", "the failure-time distribution", choices=FAMILY_NAMES)
    rank: int | None = option(
        None,
        "the number of components (default: 8 if wide, 12 for a network, decided on held-out units if linear)",
        metavar="K",
    )
    variance_share: float | None = option(None, "keep the fewest components that explain this share of the variance")
    subspace: str | None = option(
        None,
        "the first stage (default: parallel for rolling, ring for lifetime); 'printed' reveals readings",
        choices=("parallel", "ring", "printed"),
    )
    sweeps: int | None = option(None, "the most passes over all sites in the first stage (default: by fleet size)")
    head: str | None = option(
        None, "the regression (default: wide for rolling, linear for lifetime)", choices=("wide", "network", "linear")
    )
    solver: str = option("newton", "how a linear head is fitted", choices=("newton", "gradient"))
    penalty: float | None = option(
        None, "the ridge penalty (default: none for a linear head, decided on held-out units for the others)"
    )
    regression_rounds: int | None = option(
        None,
        "the most steps of the regression (default: 7 if wide, 24 for a network, 50 for Newton, 2000 by gradient)",
    )
    seed: int = option(0, "fixes the folds, the starting values and the stragglers")

    masking: str = option(
        "auto",
        "hide each site's sums from the coordinator; auto does so in a deployment",
        choices=("auto", "on", "off"),
    )
    sites: int | None = option(None, "how many sites to wait for (default: all that are known)")
    quorum: int | None = option(None, "the fewest sites to go on with (default: more than half)")
    wait: float = option(300.0, "seconds to wait for the sites at the start")
    timeout: float = option(180.0, "seconds to wait for a reply, or for a site that went offline")
    retries: int = option(4, "fruitless requests in a row after which a site is left out")
    restarts: int = option(2, "how often training starts afresh because sites left or joined")

    drop_rate: float = option(0.0, "simulated: the chance that a reply is lost")
    slow_share: float = option(0.0, "simulated: the share of sites that are always slow")
    slow_delay: float = option(30.0, "simulated: a slow site's median delay in seconds, with a Pareto tail")
    leave_share: float = option(0.0, "simulated: the share of sites that leave for good")
    late_share: float = option(0.0, "simulated: the share of sites that join late")
    churn_rounds: int = option(30, "simulated: sites leave and join at a random round up to this one")
    sweep_drops: int = option(0, "simulated: how many random sites sit out each sweep of the ring")
    links: str | Callable[[str, float, int], float] | None = option(
        None, "simulated: a CSV file with each site's seconds for a reply", metavar="FILE", objects=True
    )

    participation: str | Participation = option(
        "all",
        "who is asked and waited for in a step; a masked run takes 'all' only",
        choices=("all", "deadline", "sample", "catch-up"),
        objects=True,
    )
    deadline: float = option(10.0, "seconds after which a step goes on, under 'deadline' and 'catch-up'")
    sample_share: float = option(0.5, "the share of the sites that 'sample' draws for a step")
    timeline: str | None = option(None, "a CSV file to write, with a row for each message", metavar="FILE")
    doubtful_sites: str = option(
        "auto",
        "what becomes of a site whose data are at odds with the others'; auto drops it only if it plainly does harm",
        choices=("auto", "keep", "drop"),
    )

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            check_range(key(field.name), value, *_RANGES.get(field.name, (0, math.inf)))
            own = field.name == "participation" and isinstance(value, Participation)
            if field.metadata["choices"] and not own and value not in (*field.metadata["choices"], field.default):
                choices = ", ".join(field.metadata["choices"])
                choices += (
                    ", or an instance of a subclass of Participation" * field.metadata["objects"] * is_object(value)
                )
                raise SettingsError(f"'{key(field.name)}' cannot be '{value}'. Choose one of: {choices}.")
        if self.rank is not None and self.variance_share is not None:
            raise SettingsError("'rank' and 'variance-share' both set the number of components. Give one of them.")
        if self.method != "rolling" and self.head not in (None, "linear"):
            raise SettingsError(f"The {self.method} method has a linear head. Use the rolling method for another.")
        if self.method == "paper" and self.subspace not in (None, "printed"):
            raise SettingsError(
                "The paper's method has the printed subspace update. Use 'method' lifetime for another."
            )
        if self.masking == "on":
            self.refuse_masks(UNMASK)
        if not (isinstance(self.links, str | os.PathLike | None) or callable(self.links)):
            raise SettingsError("'links' takes a CSV file, or a function of a site's name, the time and the bytes.")
        if self.solver == "gradient" and self.method == "rolling" and self.head != "linear":
            raise SettingsError("Gradient descent fits linear heads only. Add 'head' linear or 'method' lifetime.")
        if self.quorum and self.sites and self.quorum > self.sites:
            raise SettingsError(f"A quorum of {self.quorum} is more than the {self.sites} sites. Lower 'quorum'.")
        if self.sensors == ():
            raise SettingsError("'sensors' is empty. Name at least one, or leave it out to use all.")

    def for_sites(self, count: int) -> "Settings":
        """For a run on one machine, which has exactly so many."""
        if not count or (self.sites or 0) > count:
            raise SettingsError(f"There are {count} sites, and {self.sites or 1} are expected. Give more sites.")
        return replace(self, sites=count)

    def with_absolute_paths(self) -> "Settings":
        """For a run in another folder."""
        paths = {name: getattr(self, name) for name in ("links", "timeline")}
        return replace(self, **{name: os.path.abspath(p) for name, p in paths.items() if p and not callable(p)})

    def policy(self) -> Participation | None:
        """For one run. None if all sites are waited for."""
        if isinstance(self.participation, Participation):
            return self.participation
        policies = {
            "deadline": Participation(self.deadline),
            "sample": Sample(self.sample_share),
            "catch-up": CatchUp(self.deadline),
        }
        return policies.get(self.participation)

    def refuse_masks(self, remedy: str) -> None:
        """Raises SettingsError if the run cannot be masked."""
        if self.participation != "all":
            name = self.participation if isinstance(self.participation, str) else type(self.participation).__name__
            raise SettingsError(f"A masked run refuses the participation '{name}'. {_NEEDS_NO_MASKS} {remedy}")

    @property
    def printed(self) -> bool:
        """Whether the first stage is Algorithm 1 as printed."""
        return self.method == "paper" or self.subspace == "printed"

    @property
    def has_stragglers(self) -> bool:
        """Whether the run is to be played in virtual time."""
        return bool(self.drop_rate or self.slow_share or self.leave_share or self.late_share or self.links)


MODEL_KEYS = tuple(takewhile("masking".__ne__, (key(field.name) for field in fields(Settings))))
"""The settings that shape the model. Those from `masking` on are about the run."""
_RANGES: dict[str, tuple[float, float]] = {
    **dict.fromkeys(("rank", "sweeps", "regression_rounds", "sites", "quorum", "churn_rounds"), (1, math.inf)),
    **dict.fromkeys(("drop_rate", "slow_share", "leave_share", "late_share"), (0, 1)),
    "variance_share": (0.01, 1),
    "timeout": (0.001, math.inf),
    "deadline": (0.001, math.inf),
    "sample_share": (1e-6, 1),
    "seed": (0, 2**63),
}
