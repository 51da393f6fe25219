"""A general discrete choice model for the patterns.

Section 5 of Tchetgen Tchetgen, Wang and Sun, "Discrete Choice Models for Nonmonotone Nonignorable
Missing Data: Identification and Inference".
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nonresponse.assumptions.base import Assumption, Joined, WorkingSpec, check_limits
from nonresponse.errors import InputError, check_choice
from nonresponse.estimators.likelihood import MaximumLikelihood
from nonresponse.estimators.weighting import Weighting
from nonresponse.models.joint.selection import SelectionModel
from nonresponse.models.missingness.base import trimmed
from nonresponse.models.missingness.utilities import UtilityModel
from nonresponse.models.problem import Problem
from nonresponse.models.sparse import supported_bases, warn_of_extrapolation
from nonresponse.models.tilt import Tilt, TiltSpec
from nonresponse.models.where import WhereSpec
from nonresponse.numerics.choice import ChoiceRule

ROWS_PER_COEFFICIENT = 3
SMOOTH_POINTS, OTHER_POINTS = 64, 256


@dataclass(frozen=True, kw_only=True)
class DiscreteChoice(Assumption):
    """Each row takes the pattern of greatest utility, which depends on the values observed in it.

    Its methods are "ipw" (the default) and "mle", which takes numeric variables as normal.

    Parameters
    ----------
    errors
        The distribution of the independent errors: "normal" (the probit model), "gumbel" (which
        makes the assumption that of `CCMV`), or a SciPy distribution such as `scipy.stats.t(5)`.
    propensity, trim
        As for `MAR`. `propensity` gives the terms of each pattern's utility.
    min_rows
        A pattern with fewer rows gets a utility without slopes: by default three rows for each
        coefficient. 0 turns this off.
    tilt, where
        {"y": 0.5} adds 0.5 for each unit of y to the utility of the patterns in which y is missing.
        `where` confines that to some rows.

    References
    ----------
    Tchetgen Tchetgen EJ, Wang L, Sun B (2018). Discrete choice models for nonmonotone
    nonignorable missing data: identification and inference. Statistica Sinica 28, 2069-2088.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.simulate.probit(2000, seed=0).data
    >>> fit = nr.mean("X + Y", data, assume=nr.DiscreteChoice(errors="normal"))
    >>> print(fit.params.round(2).to_string())
    X   -0.02
    Y    0.02
    """

    errors: Any = "normal"
    propensity: WorkingSpec = None
    min_rows: int | None = None
    trim: float | None = None
    tilt: TiltSpec = None
    where: WhereSpec = None

    def __post_init__(self) -> None:
        check_limits(self.min_rows, self.trim)
        if isinstance(self.errors, str):
            check_choice("errors", self.errors, ("normal", "gumbel"))
            return
        try:
            usable = (
                np.isinf(self.errors.support()).all() and self.errors.pdf(self.errors.ppf(0.5)) > 0
            )
        except (AttributeError, TypeError):
            usable = False
        if not usable:
            raise InputError(
                "errors= must be 'normal', 'gumbel' or a continuous SciPy distribution on the "
                "whole line, with its parameters given, such as scipy.stats.t(5)."
            )


def join(assume: DiscreteChoice, problem: Problem, method: str) -> Joined:
    sample = problem.sample
    tilt = Tilt(sample, assume.tilt, problem.wheres)
    warn_of_extrapolation(problem)
    bases = problem.models["propensity"].bases([pattern.missing for pattern in sample.patterns])
    bases = supported_bases(problem, bases, assume.min_rows, ROWS_PER_COEFFICIENT)
    errors = assume.errors
    distribution = errors if isinstance(errors, str) else getattr(errors, "dist", errors).name
    statement = (
        "each person leaves out the set of answers that appeals to them most. "
        f"A set's appeal depends on the answers that it would reveal, and on independent "
        f"{distribution} noise."
        + tilt.statement.replace("log odds that it is missing", "appeal of leaving it out")
    )
    utilities = UtilityModel(sample, bases, _rule(assume), tilt)
    if method == "mle":
        build = partial(SelectionModel, utilities, tilt)
        return Joined(MaximumLikelihood(problem.target, build, None, statement))
    model = trimmed(utilities, assume.trim, sample.design.counts)
    return Joined(Weighting(problem.target, model, statement))


def _rule(assume: DiscreteChoice) -> ChoiceRule:
    if not isinstance(assume.errors, str):
        return ChoiceRule.of(assume.errors, OTHER_POINTS)
    from scipy import stats

    return ChoiceRule.of(stats.norm if assume.errors == "normal" else stats.gumbel_r, SMOOTH_POINTS)
