"""The functions that users call: one for each target."""

from collections.abc import Callable, Mapping, Sequence
from inspect import cleandoc
from typing import Any, Never, TypeVar

from nonresponse.assumptions.base import Assumption
from nonresponse.pipeline import OPTIONS, Call
from nonresponse.results.fit import Fit
from nonresponse.targets.glm_request import GLMRequest
from nonresponse.targets.means_request import MeanRequest, ProportionsRequest
from nonresponse.targets.request import Request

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


def _run(request: Request, arguments: Mapping[str, Any]) -> Fit:
    """`arguments` are the locals of a function below; `unknown` lets a misspelling be explained."""
    options = {name: arguments[name] for name in OPTIONS} | arguments["unknown"]
    return Fit(Call.of(request, arguments["data"], options))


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
        Such as "y", "y1 + y2" or "I(y > 3)". A yes/no term gives a share.
    by
        Variables whose combinations of levels define groups. They may have gaps too.
    """
    return _run(MeanRequest(formula, by), locals())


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
    return _run(ProportionsRequest(formula), locals())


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
    """Fit a generalised linear model, with gaps in the outcome, the predictors or both.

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
    return _run(GLMRequest(formula, family, link), locals())
