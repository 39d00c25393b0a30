"""The cells that are not held, or are only held to be no narrower, each with its reason."""

import math
from dataclasses import dataclass, field
from fnmatch import fnmatch

from tests.sampling import LIMIT
from tests.twins.kinds import FAMILIES

LEVEL = ("table", "line", "response", "inlier", "means")
ORIGINAL = ("original_scale", "original_means", "original_effects")


@dataclass(frozen=True)
class Excuse:
    """Without `only_wider` or a `tolerance`, the cells are not held in this way at all."""

    rows: tuple[str, ...]  # patterns of their names
    way: str
    columns: tuple[str, ...]
    reason: str
    only_wider: bool = False  # The centre is still held, and the interval may not be narrower.
    tolerance: dict = field(default_factory=dict)  # in place of the usual shift or ratio


EXCUSES = [
    Excuse(
        ("*quantile*", "l1", "groups+censored"),
        "trusted",
        ("loo",),
        "rq has no likelihood, and no tool at hand cross-validates censored rows in groups.",
    ),
    Excuse(
        ("groups+quantile",),
        "trusted",
        ("known_levels", "r2"),
        "rq has no group terms.",
    ),
    Excuse(("groups+censored",), "trusted", ("known_levels",), "survreg has no group terms."),
    Excuse(
        ("ar*phi_0.97",),
        "trusted",
        (*LEVEL, *ORIGINAL),
        "arima takes phi as known. The posterior allows that it may be 1, where there is no level.",
        only_wider=True,
    ),
    *(
        Excuse(
            ("ar*phi_0.97",),
            way,
            columns,
            "Near a unit root the level's posterior has a Cauchy's tails. The log of a 95% "
            "interval's width then has a Monte Carlo error of 0.13, where a normal law's has 0.03, "
            "and an exponential about doubles that.",
            only_wider=True,
            tolerance={"ratio": math.exp(LIMIT * error)},
        )
        for way in ("twin", "invariance", "R")
        for columns, error in ((LEVEL, 0.13), (ORIGINAL, 0.26))
    ),
    Excuse(
        ("studies+3_studies",),
        "trusted",
        ("loo", "spreads"),
        "Three studies leave their sd to its prior, whose mean lies far above rma's estimate.",
    ),
    Excuse(
        ("ar+groups", "panel+groups"),
        "trusted",
        ("known_levels", "spreads"),
        "In ten periods a level's effect trades off against phi, which lme takes as known.",
        only_wider=True,
        tolerance={"shift": 0.6},
    ),
    Excuse(
        ("*quantile*",),
        "R",
        ("line",),
        "A quantile's posterior is skewed, so its interval's middle lies up to 0.16 sds from its "
        "mean. emmeans gives a symmetric interval, and that adds to the Monte Carlo error.",
        tolerance={"shift": 0.35},
    ),
    Excuse(
        ("wide+quantile",),
        "trusted",
        ("means",),
        "Each level's quantile is biased a little, inward by rq and outward by the posterior, and "
        "an average over 40 levels keeps that bias.",
        tolerance={"shift": 2.0},
    ),
    Excuse(
        ("censored+90_percent",),
        "twin",
        LEVEL,
        "The line lies far beyond the rows that are seen, so it moves with the shape of the tail.",
        tolerance={"shift": 1.0},
    ),
    Excuse(
        ("30_rows",),
        "twin",
        ("response", "inlier"),
        "The default learns how the spread changes, and in 30 rows some of what it sees is chance.",
        tolerance={"ratio": 1.6},
    ),
    Excuse(
        ("studies+3_studies", "studies+12_that_agree", "groups+8_levels"),
        "trusted",
        (*LEVEL, "known_levels", "new_levels", "spreads"),
        "rma and lmer take the sd between levels as known, though so few levels say little of it.",
        only_wider=True,
        tolerance={"shift": 0.6},
    ),
    Excuse(
        ("censored+90_percent",),
        "trusted",
        (*LEVEL, "hypothesis", "effects"),
        "With 60 responses seen and 8 coefficients, the posterior of sigma lies about one sd above "
        "its maximum, and the line is as far from the limit as sigma is large.",
        only_wider=True,
        tolerance={"shift": 1.5},
    ),
    Excuse(
        ("cluster+wide+*",),
        "trusted",
        ("table", "line", "means"),
        "CR2 gives a cluster's own dummy next to no variance. The fit takes it from other rows.",
        only_wider=True,
    ),
    Excuse(
        ("cluster+absorb", "ar+absorb", "absorb+survey"),
        "trusted",
        ("line",),
        "The tool's sandwich for a level's effect rests on its ten rows, so the log of its sd has "
        "an error of 0.24. The fit takes an effect's sd from the errors of all rows.",
        tolerance={"ratio": math.exp(2 * 0.24)},
    ),
    Excuse(
        ("*log*", "sqrt"),
        "trusted",
        ORIGINAL,
        "The textbook's mean assumes normal errors. The fit's estimator does not.",
        tolerance={"shift": 0.8},
    ),
    *(
        Excuse(
            ("binomial*", "trials*"),
            way,
            ("response", "inlier"),
            "The ends of an interval for a few trials jump, and R draws counts where Python gives "
            "shares. The tests of these responses hold both to their coverage.",
        )
        for way in ("trusted", "invariance", "R")
    ),
    Excuse(
        tuple(f"{family}+{kind}" for family in FAMILIES for kind in ("groups", "slopes")),
        "trusted",
        ("known_levels", "loo"),
        "glmer gives no joint law of its effects and coefficients, and cross-validates nothing.",
    ),
    Excuse(
        tuple(f"{family}+groups" for family in FAMILIES),
        "trusted",
        ("spreads",),
        "glmer has no REML, so it takes the maximum of an sd whose posterior is skewed upwards.",
        tolerance={"shift": 0.6},
    ),
    Excuse(
        ("poisson+cluster",),
        "trusted",
        ("response", "inlier"),
        "The clusters' effects overdisperse the counts, which glm ignores.",
        only_wider=True,
    ),
]


def excuse_for(row, way, column):
    for excuse in EXCUSES:
        in_row = any(fnmatch(row.name, pattern) for pattern in excuse.rows)
        if in_row and way == excuse.way and column in excuse.columns:
            return excuse
    return None
