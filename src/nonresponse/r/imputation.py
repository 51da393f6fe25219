"""Multiple imputation by R's mice, as a function of its own."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

from nonresponse.call import Call
from nonresponse.errors import InputError, check_seed
from nonresponse.faces.inference import Pooled
from nonresponse.rcall.imputation import IMPUTATIONS, run_mice
from nonresponse.registry import Form, implied_target
from nonresponse.targets.request import Request

MAX_SEED = 2**31 - 1
_FORMS = (Form.TERMS, Form.REGRESSION, Form.SURVIVAL)
_OPTIONS = ("method", "maxit", "predictorMatrix", "formulas", "visitSequence", "defaultMethod")
_PASSED_ON = ("donors", "matchtype", "ridge", "eps", "maxcor", "threshold", "minbucket", "ntree")


def mice(
    formula: str,
    data: object,
    family: str | None = None,
    link: str | None = None,
    *,
    m: int = IMPUTATIONS,
    seed: int | None = None,
    auxiliary: str | Sequence[str] | None = None,
    **options: Any,
) -> Pooled:
    """Impute with R's mice, analyse each completed data set, and pool by Rubin's rules.

    mice is given the variables that the call names, in the order of the data's columns.

    Parameters
    ----------
    data
        A pandas or Polars frame.
    formula
        As for `cox` if the outcome is `Surv(...)`, as for `glm` if there is another outcome, and
        otherwise as for `mean`.
    family, link
        As for `glm`; by default gaussian.
    m, seed
        The number of imputations, and the seed of R's generator.
    auxiliary
        Further variables for the imputation models; "." adds every usable column.
    options
        `by` for a mean, `ties` for a Cox model, and arguments of mice: `maxit`; `method`, as one
        name or a dict by column; `predictorMatrix`, as a frame; `formulas`, as a list of R's
        formulas, which R runs as code; `visitSequence`; `defaultMethod`; and settings of its
        methods such as `donors`.

    References
    ----------
    van Buuren S, Groothuis-Oudshoorn K (2011). mice: Multivariate imputation by chained
    equations in R. Journal of Statistical Software 45(3), 1-67.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> pooled = nr.r.mice("wt82_71 ~ qsmk + income", data, m=5, seed=1)
    >>> print(pooled.nobs, pooled.seed)
    1629 1
    """
    keywords = [name for form in _FORMS for name in implied_target(form).keywords]
    own = {name: options.pop(name) for name in keywords if name in options}
    if unknown := [name for name in options if name not in (*_OPTIONS, *_PASSED_ON)]:
        raise InputError(
            f"{unknown[0]}= is not passed on to mice; those that are: "
            f"{', '.join([*_OPTIONS, *_PASSED_ON])}. For anything else, call mice in R."
        )
    if isinstance(m, bool) or not (isinstance(m, Integral) and m >= 2):
        raise InputError(f"m={m!r} must be a whole number of imputations, at least 2.")
    seed = check_seed(None) % MAX_SEED if seed is None else check_seed(seed)
    if seed > MAX_SEED:
        raise InputError(f"seed={seed} is too large for R. Use one up to {MAX_SEED:,}.")
    request = _request(formula, {"family": family, "link": link, **own})
    call = Call.of(request, data, {"auxiliary": auxiliary})
    return Pooled(run_mice(call, None, int(m), seed, options))


def _request(formula: str, given: Mapping[str, Any]) -> Request:
    """For the target that the formula's form implies."""
    outcome, tilde, _ = formula.partition("~") if isinstance(formula, str) else ("", "", "")
    form = Form.SURVIVAL if outcome.strip().startswith("Surv(") else Form.REGRESSION
    target = implied_target(form if tilde and outcome.strip() else Form.TERMS)
    given = {name: value for name, value in given.items() if value is not None}
    if extra := [name for name in given if name not in target.keywords]:
        raise InputError(
            f"{formula!r} asks for {target.title}, which takes no {extra[0]}=. Leave it out."
        )
    return target.request(formula, given)
