"""The functions that users call: one for each target."""

import re
from collections.abc import Callable, Sequence
from dataclasses import fields
from inspect import Parameter, cleandoc, signature
from typing import Any, TypedDict, TypeVar, Unpack

from nonresponse.assumptions.base import Assumption
from nonresponse.call import Call
from nonresponse.faces.fit import Fit
from nonresponse.models.chained.settings import MI
from nonresponse.pipeline import run
from nonresponse.registry import DEFAULT_ASSUMPTION, TARGETS
from nonresponse.targets.custom import Function, Start

Names = str | Sequence[str]
_Function = TypeVar("_Function", bound=Callable[..., Fit])


class Options(TypedDict, total=False):
    """The arguments that all targets share.

    Parameters
    ----------
    data
        A pandas or Polars frame. It is not changed, and no row need be dropped beforehand.
    assume
        Why values are missing: an assumption such as `MAR(...)`, or its string for the defaults.
    method
        One of the assumption's methods, by default its first; "mi" or an `MI` for multiple
        imputation; or "cc" for complete cases.
    auxiliary
        Further variables that predict missingness or the missing values, as formula terms or a
        list; "." adds every usable column. Only variables named in the call are used.
    weights, counts, cluster, survey_strata
        Columns of sampling weights, frequencies, sampling units and strata.
    variance
        "sandwich" allows for the fitted working models, and "adjusted" adds a small-sample
        correction to that. "known-weights" treats them as known, as other software does.
    subset
        A condition such as "sex == 1", which is run as code. The estimates are for that subgroup,
        while all rows serve the working models and the design. It may name an incomplete variable.
    """

    assume: str | Assumption
    method: str | MI | None
    auxiliary: Names | None
    weights: str | None
    counts: str | None
    cluster: str | None
    survey_strata: str | None
    variance: str
    subset: str | None


def _with_options(function: _Function) -> _Function:
    """Spell out `**options` in the signature and the docstring, for `help` and completion."""
    defaults = {field.name: field.default for field in fields(Call)} | {
        "assume": DEFAULT_ASSUMPTION
    }
    shared = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=defaults[name], annotation=kind)
        for name, kind in Options.__annotations__.items()
    ]
    written = signature(function)
    *own, _ = written.parameters.values()
    vars(function)["__signature__"] = written.replace(parameters=[*own, *shared])
    described = cleandoc(Options.__doc__ or "").partition("----------")[2]
    function.__doc__ = re.sub(
        r"(?=\n\n(References|Examples)\n)", described, cleandoc(function.__doc__ or ""), count=1
    )
    return function


def estimate(target: str, formula: object, data: object, /, **keywords: Any) -> Fit:
    """Fit any registered target, with its own arguments and those that all targets share."""
    spec = TARGETS[target]
    own = {name: keywords.pop(name) for name in spec.keywords if name in keywords}
    return Fit(run(Call.of(spec.request(formula, own), data, keywords)))


@_with_options
def mean(formula: Names, data: object, by: Names | None = None, **options: Unpack[Options]) -> Fit:
    """Estimate the means of one or more terms.

    Parameters
    ----------
    formula
        Such as "y", "y1 + y2" or "I(y > 3)". A yes/no term gives a proportion.
    by
        Variables whose combinations of levels define groups. They may be incomplete too.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> fit = nr.mean("wt82_71", data, by="qsmk", auxiliary="age + wt71")
    >>> print(fit.params.round(2).to_string())
    wt82_71 | qsmk=0    1.94
    wt82_71 | qsmk=1    4.40
    """
    return estimate("mean", formula, data, by=by, **options)


@_with_options
def proportions(
    formula: Names, data: object, by: Names | None = None, **options: Unpack[Options]
) -> Fit:
    """Estimate the joint distribution of categorical variables.

    Parameters
    ----------
    formula
        Such as "a + b". There is a parameter for every cell, named like "a=yes, b=no".
    by
        As for `mean`. The proportions add up to one in each group.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> fit = nr.proportions("I(income > 18)", data, auxiliary="sex + age")
    >>> print(fit.params.round(2).to_string())
    I(income > 18)=False    0.47
    I(income > 18)=True     0.53
    """
    return estimate("proportions", formula, data, by=by, **options)


@_with_options
def glm(
    formula: str,
    data: object,
    family: str = "gaussian",
    link: str | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Fit a generalised linear model, with missing values in the outcome, the predictors or both.

    Parameters
    ----------
    formula
        As in R, such as "y ~ a * b + log(x) + offset(log(t))". A formula is run as code.
    family
        "gaussian", "binomial", "poisson", "gamma" or "negative-binomial". A binary outcome's event
        is True, 1 or the second level. The last has the variance mu + alpha mu^2, and its last
        parameter is alpha.
    link
        By default the family's canonical link.

    References
    ----------
    Robins JM, Rotnitzky A, Zhao LP (1994). Estimation of regression coefficients when some
    regressors are not always observed. Journal of the American Statistical Association 89,
    846-866.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> fit = nr.glm("wt82_71 ~ qsmk + age + income", data)
    >>> print(fit.params.round(2).to_string())
    Intercept    8.10
    qsmk         3.05
    age         -0.16
    income       0.05
    """
    return estimate("glm", formula, data, family=family, link=link, **options)


@_with_options
def ordinal(formula: str, data: object, link: str | None = None, **options: Unpack[Options]) -> Fit:
    """Fit a proportional odds model: logit P(y <= j) is a threshold less the linear predictor.

    So a positive slope favours higher levels, as in MASS's `polr`. The thresholds come last, and
    are named like "low|middle".

    Parameters
    ----------
    formula
        As for `glm`. The outcome is a number, or a categorical with its levels in order.
    link
        "logit" (the default), "probit", "cloglog" or "cauchit".

    References
    ----------
    McCullagh (1980), "Regression models for ordinal data".

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> fit = nr.ordinal("exercise ~ age + sex + income", data)
    >>> print(fit.params[["sex", "0|1"]].round(2).to_dict())
    {'sex': 0.56, '0|1': -1.86}
    """
    return estimate("ordinal", formula, data, link=link, **options)


@_with_options
def multinomial(
    formula: str, data: object, baseline: object = None, **options: Unpack[Options]
) -> Fit:
    """Fit a multinomial logistic regression. The parameters are named like "level:term".

    Parameters
    ----------
    formula
        As for `glm`, without an offset.
    baseline
        The outcome's level that the others are set against; by default the first.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> fit = nr.multinomial("exercise ~ age + sex + income", data)
    >>> print(fit.params[["1:sex", "2:sex"]].round(2).to_dict())
    {'1:sex': 0.66, '2:sex': 0.91}
    """
    return estimate("multinomial", formula, data, baseline=baseline, **options)


@_with_options
def quantile(
    formula: Names,
    data: object,
    q: float | Sequence[float] = 0.5,
    by: Names | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Estimate quantiles of one or more terms.

    Parameters
    ----------
    formula
        Such as "y" or "y1 + log(y2)".
    q
        One level or several, between 0 and 1. The parameters are named like "y @ 0.5".
    by
        As for `mean`.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> fit = nr.quantile("wt82_71", data, q=[0.25, 0.75], auxiliary="age + wt71")
    >>> print(fit.params.round(1).to_string())
    wt82_71 @ 0.25   -1.7
    wt82_71 @ 0.75    6.6
    """
    return estimate("quantile", formula, data, q=q, by=by, **options)


@_with_options
def cox(
    formula: str,
    data: object,
    ties: str = "efron",
    *,
    id: str | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Fit a proportional hazards model. The parameters are log hazard ratios.

    Parameters
    ----------
    formula
        Such as "Surv(time, event) ~ x + strata(g)", or "Surv(entry, time, event) ~ x" for delayed
        entry. The event is True, 1 (2 if it is coded 1 and 2) or the second level.
    ties
        "efron" or "breslow".
    id
        The column of persons, if follow-up is split into rows as "Surv(start, stop, event)".
        `cluster` serves too, if its groups are the persons.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> fit = nr.cox("Surv(survtime, death) ~ qsmk + age + income", data)
    >>> print(fit.params.round(2).to_string())
    qsmk      0.08
    age       0.09
    income   -0.08
    """
    return estimate("cox", formula, data, ties=ties, id=id, **options)


@_with_options
def aalen(
    formula: str,
    data: object,
    times: float | Sequence[float] | None = None,
    *,
    id: str | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Fit an additive hazards model. `Fit.cumulative` gives its curves with pointwise bands.

    Parameters
    ----------
    formula, id
        As for `cox`, without strata.
    times
        Where to estimate the cumulative coefficients, which are named like "x @ 5". By default,
        up to twelve round times at which enough rows are at risk.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> fit = nr.aalen("Surv(survtime, death) ~ income", data, times=[60, 110])
    >>> print(fit.params.round(2).to_string())
    Intercept @ 60     0.55
    Intercept @ 110    0.95
    income @ 60       -0.02
    income @ 110      -0.04
    """
    return estimate("aalen", formula, data, times=times, id=id, **options)


@_with_options
def survival(
    formula: str,
    data: object,
    times: float | Sequence[float] | None = None,
    *,
    id: str | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Estimate Kaplan-Meier probabilities. `Fit.survival` adds medians and restricted means.

    Parameters
    ----------
    formula, id
        As for `cox`. There is a curve for each combination of the levels on the right, as in
        "Surv(time, event) ~ arm + sex", or one for "~ 1".
    times
        Where to estimate the probabilities, which are named like "arm=drug @ 5". By default, up
        to six round times at which every group has five people left.

    References
    ----------
    Kaplan and Meier (1958), "Nonparametric estimation from incomplete observations".

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> fit = nr.survival("Surv(survtime, death) ~ I(sbp > 140)", data, 100, auxiliary="age")
    >>> print(fit.params.round(2).tolist())
    [0.87, 0.7]
    """
    return estimate("survival", formula, data, times=times, id=id, **options)


@_with_options
def gee(
    formula: str,
    data: object,
    *,
    id: str,
    time: str,
    family: str = "gaussian",
    link: str | None = None,
    correlation: str = "independence",
    **options: Unpack[Options],
) -> Fit:
    """Fit a marginal model to repeated measures in long form.

    A missed visit is an empty cell or an absent row. Patterns are those of subjects, and a column
    that varies within them is a variable at each visit, named like "y[2]".

    Parameters
    ----------
    formula, family, link
        As for `glm`.
    id, time
        The columns of the subject and of the planned visit. If subjects have no schedule in
        common, only a row with an empty cell counts as a missed visit.
    correlation
        The working correlation: "independence", "exchangeable" or "ar1".

    References
    ----------
    Bang H, Robins JM (2005). Doubly robust estimation in missing data and causal inference
    models. Biometrics 61, 962-973.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.simulate.trial(200, seed=1).data
    >>> fit = nr.gee("change ~ base + visit * arm", data, id="patient", time="visit")
    >>> print(fit.params.round(1).to_string())
    Intercept            5.7
    base                -0.3
    visit               -1.4
    arm[T.drug]          0.1
    visit:arm[T.drug]   -1.0
    """
    own = {"id": id, "time": time, "family": family, "link": link, "correlation": correlation}
    return estimate("gee", formula, data, **own, **options)


@_with_options
def mmrm(
    formula: str,
    data: object,
    *,
    id: str,
    time: str,
    covariance: Names = "unstructured",
    group: str | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Fit a mixed model for repeated measures in long form, by restricted maximum likelihood.

    A missed visit is an empty cell or an absent row. `Fit.margins` gives the least squares means.
    The assumptions are "mar" and `ReferenceBased`. Under "mar", `method` is "likelihood" (the
    default), "conditional-mean", or "mi", which also imputes covariates. Here `variance` is
    "adjusted" (Kenward and Roger's), "model-based" (with Satterthwaite's degrees of freedom) or
    "sandwich".

    Parameters
    ----------
    formula
        Such as "change ~ C(visit) * (base + arm)".
    id, time
        The columns of the subject and of the planned visit.
    covariance
        "unstructured", "toeplitz", "ar1" or "compound-symmetry". The last three have a variance
        for each visit if written like "heterogeneous-ar1". A list is tried in turn.
    group
        A column, such as the arm, whose levels each have their own covariance matrix.

    References
    ----------
    Kenward and Roger (1997), "Small sample inference for fixed effects from restricted maximum
    likelihood".

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.simulate.trial(120, seed=1).data
    >>> fit = nr.mmrm("change ~ C(visit) * (base + arm)", data, id="patient", time="visit")
    >>> print(f"{fit.margins('arm', by='visit').params['drug - placebo, visit=4']:.2f}")
    -1.41
    """
    own = {"id": id, "time": time, "covariance": covariance, "group": group}
    return estimate("mmrm", formula, data, **own, **options)


@_with_options
def effect(
    formula: str,
    data: object,
    *,
    treatment: str,
    family: str = "gaussian",
    link: str | None = None,
    scale: str = "difference",
    **options: Unpack[Options],
) -> Fit:
    """Estimate an average treatment effect by standardisation, and the mean in each arm.

    Parameters
    ----------
    formula, family, link
        The outcome model, as for `glm`, with the treatment and its confounders.
    treatment
        A column with two values. The treated arm is True, the larger number or the second level,
        unless the formula makes that the reference, as in "C(arm, Treatment('Placebo'))".
    scale
        "difference", "ratio" or "odds-ratio". Ratios are estimated as logarithms: see
        `exponentiate` in `Fit.summary` and `Fit.tidy`.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> fit = nr.effect("wt82_71 ~ qsmk * age + income", data, treatment="qsmk")
    >>> print(fit.params.round(2).to_string())
    difference       3.06
    mean | qsmk=0    1.80
    mean | qsmk=1    4.87
    """
    own = {"treatment": treatment, "family": family, "link": link, "scale": scale}
    return estimate("effect", formula, data, **own, **options)


@_with_options
def solve(
    function: Function,
    data: object,
    *,
    variables: Names,
    start: Start,
    derivative: Function | None = None,
    **options: Unpack[Options],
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

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> def centred(theta, rows):
    ...     return rows[["wt82_71"]] - theta["mean"]
    >>> fit = nr.solve(centred, data, variables="wt82_71", start={"mean": 0}, auxiliary="age")
    >>> print(fit.params.round(2).to_string())
    mean    2.57
    """
    own = {"variables": variables, "start": start, "derivative": derivative}
    return estimate("solve", function, data, **own, **options)
