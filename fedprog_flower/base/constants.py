"""The constants that shape a prediction, each with its reason.

A run hands this table to the sites, and its model stores a copy, so a change here never moves a stored model. Times
are in typical lives, and readings in a sensor's robust standard deviations, its scales.
`python -m simulations validation` measures what each part of the model is worth.
"""

from .records import record

Priors = tuple[tuple[str, float, float], ...]
"""For each term of the calibrator: its name, and the mean and standard deviation of its coefficient beforehand."""


@record
class Constants:
    # Cleaning.

    steady: float = 0.8
    """A column that repeats its last reading this often is a switch, a setting or a covariate, and is not cleaned."""
    frozen: tuple[float, float] = (1e-4, 0.02)
    """A run of equal readings is a frozen sensor if its chance is below the first number, which costs little where the
    run was real. The second is the least chance of one repeat, so that rounding does not pass for freezing."""
    outlying: tuple[float, float] = (5.0, 2.0)
    """A reading may be a spike if it is so far from the centre, and so far beyond every training unit's median."""
    spike: tuple[float, float] = (2.0, 3.0)
    """The factors by which the last reading, and the one before it, vouch for a far one. With these a lasting step is
    believed from its third reading, and an accelerating rise at once."""
    dip: tuple[float, float, float, float] = (0.5, 3.0, 4.0, 2.0)
    """A drop-out makes a worn unit look new. It is a fall from beyond this level, by so many usual steps at once, and
    in all by so many usual steps plus so many times the recent scatter."""
    idle: tuple[float, float, float] = (0.25, 4.0, 4.0)
    """A machine stands still if this share of its sensors fall at once by so many usual steps, to so many scales below
    any running unit. Wear is slower, and a broken sensor is alone."""
    zero: tuple[float, float, float, float] = (0.2, 3.0, 4.0, 0.5)
    """A sensor also shows a standstill below this share of its usual reading, if that is so many steps or, for a coarse
    one, scales above zero. A fall by the last share of a reading is sudden, and in a counter it is a reset."""
    compression: tuple[float, float, float] = (4.0, 2.0, 2.0)
    """Beyond these, readings, slopes and the wide head's inputs grow logarithmically, so no wild value sets a fit."""
    farthest_condition: float = 20.0
    """The effect of the conditions is a quadratic, which must not be followed for ever."""

    # What a history is described by.

    windows: tuple[float, ...] = (0.3, 0.12, 0.05, 0.02, 0.005)
    """The time constants of the moving means, from one for noisy sensors to one for the last moments."""
    first_windows: tuple[float, float] = (0.25, 0.08)
    """Those of a unit's level when it was new, against which wear shows: for noisy sensors, and for sharp ones."""
    leaning: float = 0.3
    """A window leans on the next longer one by at most so many readings, so that gaps need no imputation."""
    slope_prior: tuple[float, float] = (0.1, 10.0)
    """A slope shrinks to zero unless its readings span a share of the window, one in the second number. The first is
    the least drift that any column is expected to have."""
    slope_lengths: tuple[float, float, float] = (0.2, 0.15, 0.1)
    """The times that give the three slopes the size of levels, so that neither dominates the subspace."""
    carried: tuple[float, float] = (0.25, 1.5)
    """How far a slope is followed: through a sensor's silence, and from the last reading to a failure in training."""
    factors: tuple[int, float, float] = (6, 0.02, 0.01)
    """Fresh sensors stand in for silent ones through so many common factors. Each keeps the second share of its
    variance for itself, and the third when novelty is measured, so that near copies do not make either unstable."""
    muting: tuple[float, float, float] = (0.3, 0.2, 0.4)
    """A sensor is relevant if it tells of failing within about this time. One with under this share of the best one's
    relevance fades out, and one whose steps exceed this many scales counts less."""
    detailed: int = 32
    """The wide head sees so many columns singly, which bounds the size of the messages."""
    clear_move: float = 2.0
    """In standard errors: a smaller move on the way to failure may be chance, and sets no level of failure."""
    crossing: tuple[float, float, float] = (0.05, 0.05, 0.2)
    """A move, a rest of the way, and a rate below which each fades out of the time to the level of failure."""
    crossing_bounds: tuple[float, float] = (0.05, 10.0)
    """The shortest and the longest such time, since its logarithm is the input."""
    outage: float = 0.1
    """A longer gap breaks a history, unless such gaps are usual in the fleet."""
    context: tuple[float, ...] = (0.02, 0.25, 0.1, 0.12, 0.15, 0.05)
    """For each measure of what a history lacks, the time over which it comes to matter: about that of the windows."""
    infancy: float = 0.1
    """Added to the age before its logarithm is an input, or that would dwell on the first readings."""
    offset: float = 0.05
    """Added to the RUL before its logarithm is regressed, or that would dwell on the last moments."""
    cells: tuple[int, int] = (40, 500)
    """The lifetime method's cells in a life, and the most for the printed update, which has one a time stamp."""
    smoothing: tuple[float, float] = (300.0, 3.0)
    """Its penalty on an axis's second differences, in running units; and the factor on its noise, since what the axes
    miss is correlated along a history."""

    blur: float = 3.0
    """A stored mean is moved at random by as much as so many units could move it, so that two models cannot be
    subtracted to read a new machine. That is always less than its standard error."""

    # The cases that a model is trained on.

    cases: int = 12_000
    """About how many the failed units give in all. A unit's cases say much the same, so more only cost time."""
    whole: float = 0.5
    """The share of them in whole histories: half at readings, and half at ages that do not go by the readings."""
    pieces: tuple[tuple[float, float], ...] = ((0.7, 0.14), (0.15, 0.22))
    """Copies in which a history begins anew, as exports do: the pieces' mean length, and their share of the cases."""
    gaps: tuple[float, float] = (0.25, 0.14)
    """The same for stretches in which sensors are silent or thinned."""
    outages: tuple[float, float] = (0.35, 0.5)
    """The same for outages of all sensors. Only the cases after one count, which are about a quarter."""

    # The wide head.

    layers: tuple[int, int] = (7, 3)
    """It has so many, each a round. The first few know too little of relevance to be kept, and have half the units."""
    units: int = 200
    """In a layer. A message grows with their square."""
    on_scores: float = 0.15
    """The share of them that see only the age, the scores and the context. They suit noisy sensors with one wear."""
    inputs_per_unit: tuple[float, float] = (40.0, 3.0)
    """The others take between so many inputs. Many fit sharply, and few carry over to a new batch."""
    spread: tuple[float, float] = (1.0, 3.0)
    """The range of the standard deviation of what enters a unit: from a gentle curve to nearly a step."""
    relevance: tuple[float, float] = (0.7, 0.03)
    """Inputs are drawn by this power of their squared gradients, and this share evenly, so none is lost for good."""
    horizons: tuple[float, ...] = (0.025, 0.05, 0.1, 0.2, 0.4, 0.8)
    """The head also learns the chance of failing within each, as a sign that comes late hardly moves the mean RUL."""
    horizon_share: float = 0.3
    """Their say in which inputs are relevant."""
    scatter: tuple[float, float, float] = (0.05, 0.2, 3.0)
    """The penalty on the regression of the misses' size, and its bounds. A case counts by the inverse of that size, so
    that a kind of unit which can be predicted sharply does not drown in the others."""
    easing: int = 2
    """A mean of layers varies less than one, so its penalty is so many fourfold steps below the best for one."""

    # The calibrator. With little evidence, a coefficient stays near the mean of its prior.

    location_terms: Priors = (
        ("bias", 0.0, 0.3),
        ("time to failure", 0.0, 0.3),
        ("age alone", 0.1, 0.3),
    )
    """The head is taken to be nearly right. A wide prior on the age alone lets a useless head be set aside."""
    scale_terms: Priors = (
        ("width", 0.2, 0.7),
        ("the head's own scale", 0.5, 0.3),
        ("time to failure", 0.0, 0.3),
        ("disagreement", 0.5, 0.3),
        ("novelty", 1.0, 0.3),
    )
    """A head is surer of its training units than it should be. Its layers disagree where it knows little. Held-out
    units are seldom novel, so it is mostly the prior that widens the distribution of a new batch."""
    risk_terms: Priors = (("regression's hazard", -0.5, 1.0), ("direct hazard", -0.7, 2.0), ("sharpening", 0.0, 0.6))
    """Logarithms. At each horizon the two hazards count about alike. The priors are wide, as each failure tells anew
    of the time just before it."""
    near: float = 0.3
    """The RUL within which a unit is near failure. Doubts fade there, so that none makes a worn unit look healthy."""
    disagreement: tuple[float, float] = (0.03, 0.13)
    """Among layers, as shares of the response's spread: one that is too slight to tell anything, and a usual one."""
    novel: tuple[float, float, float] = (1.5, 1.0, 4.0)
    """The novelty, about 1 in training, from which the scale grows; the same for the lifetime method, whose scores
    shrink in a partial history; and the novelty up to which it grows."""
    few_watched: tuple[float, float] = (10.0, 100.0)
    """At an age by which only so many units had come under watch, the head and the age alone count alike. The lifetime
    method needs the second number, as a unit gives it one row."""
    extrapolation: float = 5.0
    """The lifetime method's line cannot tell how far lives go beyond the oldest age watched, and no case can calibrate
    that. Its upper half is stretched by this, times the fleet's and the unit's chance of getting there."""
    leak: float = 0.75
    """The lifetime method's subspace has seen the held-out units' whole lives, which flatters it. So for other units
    the scale grows by this over the root of the number of units."""
    independent_cases: float = 2.0
    """How many independent cases a unit's are worth against the priors."""
    hedge: float = 0.05
    """The share of the age alone in the score, so that a few wild misses do not set the coefficients."""
    surest: float = 0.99
    """The highest direct risk that is believed, as a regression may give more than 1."""
    farthest: float = 8.0
    """Bounds a head's location below its mean, in spreads, and its log scale. A linear head has no bounds itself."""
    ceiling: tuple[float, float] = (1.25, 0.25)
    """A head may foretell so many times the longest life seen, and give an old unit so long yet. More is a guess."""

    # A site's own calibrator, on top of the federation's.

    own_lives: tuple[float, float, float] = (1.5, 0.6, 0.5)
    """A site's lives are expected within so many scales of the federation's, with this share of their scale, which is
    known to within the last number on a log scale. One site is of fewer kinds than all together."""
    own_location_terms: Priors = (
        ("bias", 0.0, 0.2),
        ("own lives", 0.0, 0.2),
        ("own lives, where they are sharper", 0.0, 0.5),
        ("own model", 0.3, 0.4),
        ("own model, where it is sharper", 0.0, 0.3),
    )
    """Without evidence the federated model stands, but a mean of two sound models is mostly better than either. All
    but the first are weights, which cannot fall below 0."""
    own_scale_terms: Priors = (
        ("width", 0.0, 0.2),
        ("far from failure", 0.0, 0.2),
        ("own lives", 0.0, 0.3),
        ("own model", 0.0, 0.3),
        ("disagreement", 0.0, 0.3),
    )
    """Narrow, since three machines that happen to be alike must not make the intervals so."""


DEFAULT = Constants()
"""For training. Whatever predicts takes the copy in its model."""
