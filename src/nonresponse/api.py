"""The functions that users call: one for each target."""

from collections.abc import Callable, Mapping, Sequence
from inspect import cleandoc
from typing import Any, Never, TypeVar

from nonresponse.assumptions.base import Assumption
from nonresponse.call import OPTIONS, Call
from nonresponse.faces.fit import Fit
from nonresponse.pipeline import run
from nonresponse.registry import TARGETS
from nonresponse.targets.custom import Function, Start

Names = str | Sequence[str]
_Function = TypeVar("_Function", bound=Callable[..., Fit])

_SHARED_DOC = """
data
    A pandas or Polars frame. It is not changed, and no row need be dropped beforehand.
assume
    Why values are missing: an assumption such as `MAR(...)`, or its string for the defaults.
method
    One of the assumption's methods, by default its first; or "cc" for complete cases.
auxiliary
    Further variables that predict the gaps or the missing values, as formula terms or a list;
    "." adds every usable column. Only variables named in the call are used.
weights, counts, cluster, survey_strata
    Columns of sampling weights, frequencies, sampling units and strata.
variance
    "sandwich" allows for the fitted working models, and "adjusted" adds a small-sample
    correction to that. "known-weights" treats them as known, as other software does.
"""


def _with_shared_doc(function: _Function) -> _Function:
    function.__doc__ = cleandoc(function.__doc__ or "") + _SHARED_DOC
    return function


def estimate(target: str, formula: object, data: object, /, **keywords: Any) -> Fit:
    """Fit any registered target, with its own arguments and those that all targets share."""
    spec = TARGETS[target]
    own = {name: keywords.pop(name) for name in spec.keywords if name in keywords}
    return Fit(run(Call.of(spec.request(formula, own), data, keywords)))


def _run(target: str, formula: object, given: Mapping[str, Any]) -> Fit:
    """`given` are the locals of a function below; `unknown` lets a misspelling be explained."""
    keywords = {name: given[name] for name in (*TARGETS[target].keywords, *OPTIONS)}
    return estimate(target, formula, given["data"], **keywords, **given["unknown"])


@_with_shared_doc
def mean(
    formula: Names,
    data: object,
    by: Names | None = None,
    *,
    assume: str | Assumption = "mar",
    method: str | None = None,
    auxiliary: Names | None = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    survey_strata: str | None = None,
    variance: str = "adjusted",
    **unknown: Never,
) -> Fit:
    """Estimate the means of one or more terms.

    Parameters
    ----------
    formula
        Such as "y", "y1 + y2" or "I(y > 3)". A yes/no term gives a proportion.
    by
        Variables whose combinations of levels define groups. They may be incomplete too.
    """
    return _run("mean", formula, locals())


@_with_shared_doc
def proportions(
    formula: Names,
    data: object,
    *,
    assume: str | Assumption = "mar",
    method: str | None = None,
    auxiliary: Names | None = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    survey_strata: str | None = None,
    variance: str = "adjusted",
    **unknown: Never,
) -> Fit:
    """Estimate the joint distribution of categorical variables.

    Parameters
    ----------
    formula
        Such as "a + b". There is a parameter for every cell, named like "a=yes, b=no".
    """
    return _run("proportions", formula, locals())


@_with_shared_doc
def glm(
    formula: str,
    data: object,
    family: str = "gaussian",
    link: str | None = None,
    *,
    assume: str | Assumption = "mar",
    method: str | None = None,
    auxiliary: Names | None = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    survey_strata: str | None = None,
    variance: str = "adjusted",
    **unknown: Never,
) -> Fit:
    """Fit a generalised linear model, with missing values in the outcome, the predictors or both.

    Parameters
    ----------
    formula
        As in R, such as "y ~ a * b + log(x) + offset(log(t))". A formula is run as code.
    family
        "gaussian", "binomial", "poisson" or "gamma". A binary outcome's event is True, 1 or
        the second level.
    link
        By default the family's canonical link.
    """
    return _run("glm", formula, locals())


@_with_shared_doc
def quantile(
    formula: Names,
    data: object,
    q: float | Sequence[float] = 0.5,
    *,
    assume: str | Assumption = "mar",
    method: str | None = None,
    auxiliary: Names | None = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    survey_strata: str | None = None,
    variance: str = "adjusted",
    **unknown: Never,
) -> Fit:
    """Estimate quantiles of one or more terms.

    Parameters
    ----------
    formula
        Such as "y" or "y1 + log(y2)".
    q
        One level or several, between 0 and 1. The parameters are named like "y @ 0.5".
    """
    return _run("quantile", formula, locals())


@_with_shared_doc
def cox(
    formula: str,
    data: object,
    ties: str = "efron",
    *,
    assume: str | Assumption = "mar",
    method: str | None = None,
    auxiliary: Names | None = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    survey_strata: str | None = None,
    variance: str = "adjusted",
    **unknown: Never,
) -> Fit:
    """Fit a proportional hazards model. The parameters are log hazard ratios.

    Parameters
    ----------
    formula
        Such as "Surv(time, event) ~ x + strata(g)", or "Surv(entry, time, event) ~ x" for delayed
        entry. The event is True, 1 (2 if it is coded 1 and 2) or the second level. Each row is a
        person, unless `cluster` says otherwise.
    ties
        "efron" or "breslow".
    """
    return _run("cox", formula, locals())


@_with_shared_doc
def aalen(
    formula: str,
    data: object,
    times: float | Sequence[float] | None = None,
    *,
    assume: str | Assumption = "mar",
    method: str | None = None,
    auxiliary: Names | None = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    survey_strata: str | None = None,
    variance: str = "adjusted",
    **unknown: Never,
) -> Fit:
    """Fit an additive hazards model. `Fit.cumulative` gives its curves with pointwise bands.

    Parameters
    ----------
    formula
        As for `cox`, without strata.
    times
        Where to estimate the cumulative coefficients, which are named like "x @ 5". By default,
        up to twelve round times at which enough rows are at risk.
    """
    return _run("aalen", formula, locals())


@_with_shared_doc
def gee(
    formula: str,
    data: object,
    *,
    id: str,
    time: str,
    family: str = "gaussian",
    link: str | None = None,
    correlation: str = "independence",
    assume: str | Assumption = "mar",
    method: str | None = None,
    auxiliary: Names | None = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    survey_strata: str | None = None,
    variance: str = "adjusted",
    **unknown: Never,
) -> Fit:
    """Fit a marginal model to repeated measures in long form.

    A missed visit is an empty cell or an absent row. Patterns are those of subjects, and a column
    that varies within them is a variable at each visit, named like "y[2]".

    Parameters
    ----------
    formula, family, link
        As for `glm`.
    id, time
        The columns of the subject and of the planned visit.
    correlation
        The working correlation: "independence", "exchangeable" or "ar1".
    """
    return _run("gee", formula, locals())


@_with_shared_doc
def effect(
    formula: str,
    data: object,
    *,
    treatment: str,
    family: str = "gaussian",
    link: str | None = None,
    scale: str = "difference",
    assume: str | Assumption = "mar",
    method: str | None = None,
    auxiliary: Names | None = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    survey_strata: str | None = None,
    variance: str = "adjusted",
    **unknown: Never,
) -> Fit:
    """Estimate an average treatment effect by standardisation, and the mean in each arm.

    Parameters
    ----------
    formula, family, link
        The outcome model, as for `glm`, with the treatment and its confounders.
    treatment
        A column with two values. The treated arm is True, the larger number or the second level.
    scale
        "difference", "ratio" or "odds-ratio". Ratios are estimated as logarithms: see
        `exponentiate` in `Fit.summary` and `Fit.tidy`.
    """
    return _run("effect", formula, locals())


@_with_shared_doc
def solve(
    function: Function,
    data: object,
    *,
    variables: Names,
    start: Start,
    derivative: Function | None = None,
    assume: str | Assumption = "mar",
    method: str | None = None,
    auxiliary: Names | None = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    survey_strata: str | None = None,
    variance: str = "adjusted",
    **unknown: Never,
) -> Fit:
    """Find the root of your own estimating function.

    Parameters
    ----------
    function
        `function(theta, rows)` gives a row of equations for each row of a pandas frame without
        missing values: shape (rows, parameters). It must be smooth in theta, and treat each row by
        itself.
    variables
        The columns that it reads.
    start
        A first value for each parameter. With a dict, the keys name them and theta is a Series.
    derivative
        Called like `function`, for shape (rows, equations, parameters). It is checked against a
        numerical derivative, which is used by default.
    """
    return _run("solve", function, locals())
