"""Our results as the lists, tables and text that the R package keeps."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.call import DESIGN_ARGUMENTS
from nonresponse.data.frame import Frame
from nonresponse.errors import InputError, NonresponseError
from nonresponse.estimates import Estimates
from nonresponse.faces import comparison
from nonresponse.faces.fit import Fit
from nonresponse.faces.inference import resampled_of
from nonresponse.faces.patterns import Patterns, dropout_of
from nonresponse.findings import collect
from nonresponse.formula.terms import parse_model
from nonresponse.inference.estimator import AnyVariance
from nonresponse.inference.variance import design_df
from nonresponse.postestimation.tables import cumulative, influence_table
from nonresponse.r.names import Names
from nonresponse.rcall.convert import matrix
from nonresponse.registry import Form
from nonresponse.reporting.summary import account, plain_name
from nonresponse.result import Result
from nonresponse.targets.follow_up import parse_survival
from nonresponse.targets.glm.request import NEGATIVE_BINOMIAL, choose_family, family_name
from nonresponse.targets.protocols import HasMargins

VERSION = 2
"""Of the lists that R's users save. Version 1 has no `version`, `term_df` or `trials`."""

CHANGED = (
    "Repeating this fit gives other estimates, so a variable or function that it uses has "
    "changed, or the package has. Fit it again with update()."
)

MOST_STORED = 500_000
"""Rows times terms. A larger fit leaves its `details` until they are asked for."""

_LATEST: dict[str, tuple[AnyVariance, Floats]] = {}


def patterns(found: Patterns) -> dict[str, Any]:
    long, dropout = {}, dropout_of(found)
    if dropout is not None:
        profiles = found.profiles if dropout.measures else None
        long = {"dropout": found.dropout, "profiles": profiles, "outcome": dropout.outcome}
    return {
        **long,
        "text": repr(found),
        "table": found.table,
        "variables": found.variables.reset_index(),
        "monotone": found.monotone,
    }


def fitted(fit: Result, names: Names) -> dict[str, Any]:
    sample, target, facts = fit.sample, fit.target, fit.weights
    is_small = len(fit.call.frame) * len(fit.estimates.names) <= MOST_STORED
    return {
        **_estimates(fit.estimates, fit, names),
        "title": names.text(target.title),
        "account": names.table(pd.DataFrame(account(fit), columns=["label", "text"])),
        "tests_zero": target.tests_zero,
        "plain_name": plain_name(fit).capitalize(),
        **_model(fit),
        "nobs": fit.nobs,
        "complete": sample.count(sample.complete),
        "patterns": len(sample.patterns) + 1,
        "effective_size": facts.effective_size if facts else np.nan,
        "assumption": fit.call.assumption.name,
        "method": fit.call.chosen_method,
        "variance": fit.call.variance,
        "cumulative": None if target.grid is None else _curves(fit, names),
        "details": details(fit, names) if is_small else None,
    }


def details(fit: Result, names: Names) -> dict[str, Any]:
    """What takes about as long again as the fit."""
    counts = fit.sample.design.counts
    return {
        "counts": None if counts is None else fit.require_analysis().in_input_order(counts),
        "weights": Fit(fit).weights.to_numpy(),
        "influence": influence_table(fit).to_numpy(),
        "complete_cases": None if fit.is_ordinary else _complete_cases(fit),
    }


def check_unchanged(fit: Result, estimates: Sequence[float]) -> None:
    """Refuse to go on from a repeated fit that is not the one that R holds."""
    if not is_same(fit.estimates.values, np.array(estimates, dtype=float), fit):
        raise InputError(CHANGED)


def is_same(found: Floats, stored: Floats, fit: Result) -> bool:
    """To within a negligible part of the fit's standard errors."""
    tolerance = 1e-4 * fit.estimates.errors + 1e-12
    return len(stored) == len(found) and np.allclose(stored, found, 1e-8, tolerance)


def linear_predictor(
    fit: Result, names: Names, data: pd.DataFrame | None = None, key: str = ""
) -> dict[str, Any]:
    """The model matrix of new rows, and the offset that completes their linear predictor.

    Until the next call, `contrast_df` knows the fit by `key`.
    """
    frame = fit.call.frame if data is None else Frame(data)
    found = fit.call.request.predict(*fit.unwrapped, frame, fit.require_theta())
    by_theta = fit.jacobian
    x = np.linalg.solve(by_theta.T + np.diag(~by_theta.any(axis=1)), found.gradient)
    _LATEST.clear()
    _LATEST[key] = fit.variance, by_theta
    return {"x": x.T, "offset": found.eta - fit.estimates.values @ x}


def contrast_df(key: str, contrast: Floats) -> Floats | None:
    """emmeans asks for one contrast at a time, too often to repeat the fit for each."""
    if key not in _LATEST:
        return None
    variance, by_theta = _LATEST[key]
    return variance.df(contrast @ by_theta)


def predict(fit: Result, names: Names, data: pd.DataFrame | None = None, **options: Any) -> Any:
    return Fit(fit).predict(data, interval=True, **options)


def margins(fit: Result, names: Names, alpha: float, **options: Any) -> dict[str, Any]:
    found, is_linear = Fit(fit).margins(**options), isinstance(fit.target, HasMargins)
    return {
        "text": names.summary(found.summary(alpha)),
        "table": found.tidy(alpha=alpha),
        "means": len(found.means),
        "coefficients": matrix(found.coefficients.rename(columns=names.term))
        if is_linear
        else None,
    }


def bootstrap(fit: Result, names: Names, **options: Any) -> dict[str, Any]:
    found = Fit(fit).bootstrap(**options)
    drawn = resampled_of(found)
    return {
        **_estimates(drawn, fit, names),
        "text": names.summary(found.summary()),
        "tests_zero": fit.target.tests_zero,
        "replicates": found.replicates.to_numpy(),
        "p_values": drawn.pvalues,
        "interval": drawn.kind,
        "bias": drawn.bias,
        "acceleration": drawn.acceleration,
        "failures": found.failures,
        "seed": found.seed,
    }


def compare(fit: Result, names: Names, alpha: float, choices: Any = None) -> dict[str, Any]:
    found = comparison.compare(Fit(fit), choices, progress=False)
    table = names.table(found.tidy(alpha=alpha).astype({"reason": "string"}))
    return {"text": names.summary(found.summary(alpha)), "table": table}


def sensitivity(
    fit: Result, names: Names, terms: Sequence[str] | None = None, **options: Any
) -> dict[str, Any]:
    chosen = None if terms is None else [names.original(term) for term in terms]
    found = Fit(fit).sensitivity(terms=chosen, progress=False, **options)
    return {
        "text": names.summary(found.summary()),
        "table": names.table(found.tidy()),
        "tipping_points": names.table(found.tipping_points),
    }


def diagnostics(fit: Result, names: Names) -> dict[str, Any]:
    found = Fit(fit).diagnostics()
    tables = ("weights", "balance", "overlap", "tests", "influential", "findings")
    renamed = {name: names.table(getattr(found, name)) for name in tables}
    models = {
        names.text(name): table.rename(index=names.coefficient).reset_index()
        for name, table in fit.models.items()
    }
    return {"text": names.summary(found.summary()), **renamed, "models": models}


ACTIONS: dict[str, Callable[..., Any]] = {
    action.__name__: action
    for action in (
        details,
        linear_predictor,
        predict,
        margins,
        bootstrap,
        compare,
        sensitivity,
        diagnostics,
    )
}


def _estimates(found: Estimates, fit: Result, names: Names) -> dict[str, Any]:
    """`df` is the design's, for R's functions that take one number; intervals use `term_df`."""
    terms = list(map(names.term, found.names))
    is_adjusted = fit.call.variance == "adjusted"
    return {
        "coefficients": pd.Series(found.values, terms),
        "covariance": matrix(pd.DataFrame(found.covariance, terms, terms)),
        "df": design_df(fit.sample.design) if is_adjusted else np.inf,
        "term_df": found.df,
        "trials": found.trials,
        "version": VERSION,
    }


def _model(fit: Result) -> dict[str, Any]:
    """What emmeans and `update` must know of a model formula."""
    call, form = fit.call, fit.call.target.form
    if form not in (Form.REGRESSION, Form.SURVIVAL):
        return {}
    design = [name for argument in DESIGN_ARGUMENTS if (name := getattr(call, argument))]
    given = call.request.text, call.frame, call.scope, design
    if form is Form.SURVIVAL:
        survival = parse_survival(*given)
        model, terms, family = survival.model, survival.terms, {"family": "cox", "link": "log"}
    else:
        request: Any = call.request
        model, chosen = parse_model(*given), choose_family(*_family(request))
        terms, family = [model.response], {"family": chosen.name, "link": chosen.link}
    predictors = [*model.predictors.variables, *(model.offset.variables if model.offset else ())]
    variables = [*(name for each in terms for name in each.variables), *predictors]
    return {
        "variables": np.array(list(dict.fromkeys(variables))),
        "predictors": list(dict.fromkeys(predictors)),
        "family": family,
    }


def _family(request: object) -> tuple[object, object]:
    """The one that has the same mean function."""
    if not hasattr(request, "family"):
        return "gaussian", None
    family = family_name(request.family)
    return "poisson" if family == NEGATIVE_BINOMIAL else family, getattr(request, "link", None)


def _curves(fit: Result, names: Names) -> pd.DataFrame:
    table = cumulative(fit)
    return table.assign(term=table["term"].map(names.term))


def _complete_cases(fit: Result) -> pd.DataFrame | None:
    try:
        with collect():
            other = Fit(fit).refit(method="cc")
    except NonresponseError:
        return None
    table = pd.DataFrame({"estimate": other.params, "std_error": other.bse})
    return table.reindex(fit.estimates.names)
