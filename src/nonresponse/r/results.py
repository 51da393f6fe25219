"""Our results as the lists, tables and text that the R package keeps."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

import nonresponse as nr
from nonresponse.arrays import Floats
from nonresponse.data.frame import Frame
from nonresponse.errors import InputError, NonresponseError
from nonresponse.findings import collect
from nonresponse.formula.terms import parse_model
from nonresponse.inference.variance import Variance, design_df
from nonresponse.pipeline import DESIGN_ARGUMENTS
from nonresponse.r.convert import matrix
from nonresponse.r.names import REGRESSIONS, Names, target_name
from nonresponse.results.estimates import Estimates
from nonresponse.results.fit import Fit
from nonresponse.results.patterns import Patterns
from nonresponse.results.summary import account, plain_name
from nonresponse.targets.follow_up import parse_survival
from nonresponse.targets.glm.request import choose_family

VERSION = 2
"""Of the lists that R's users save. Version 1 has no `version`, `term_df` or `trials`."""

CHANGED = (
    "Repeating this fit gives other estimates, so a variable or function that it uses has "
    "changed, or the package has. Fit it again with update()."
)

MOST_STORED = 500_000
"""Rows times terms. A larger fit leaves its `details` until they are asked for."""

_LATEST: dict[str, tuple[Variance, Floats]] = {}


def patterns(found: Patterns) -> dict[str, Any]:
    return {
        "text": repr(found),
        "table": found.table,
        "variables": found.variables.reset_index(),
        "monotone": found.monotone,
    }


def fitted(fit: Fit, names: Names) -> dict[str, Any]:
    sample, target, facts = fit._analysis.sample, fit._analysis.target, fit._weight_facts
    is_small = len(fit._call.frame) * len(fit._names) <= MOST_STORED
    return {
        **_estimates(fit, fit, names),
        "title": names.text(target.title),
        "account": names.table(pd.DataFrame(account(fit), columns=["label", "text"])),
        "tests_zero": target.tests_zero,
        "plain_name": plain_name(fit).capitalize(),
        **_model(fit),
        "nobs": fit.nobs,
        "complete": sample.count(sample.complete),
        "patterns": len(sample.patterns) + 1,
        "effective_size": facts.effective_size if facts else np.nan,
        "assumption": fit._call.assume._name,
        "method": fit._call.chosen_method,
        "variance": fit._call.variance,
        "cumulative": None if target.grid is None else _curves(fit, names),
        "details": details(fit, names) if is_small else None,
    }


def details(fit: Fit, names: Names) -> dict[str, Any]:
    """What takes about as long again as the fit."""
    counts = fit._analysis.sample.design.counts
    return {
        "counts": None if counts is None else fit._analysis.in_input_order(counts),
        "weights": fit.weights.to_numpy(),
        "influence": fit.influence.to_numpy(),
        "complete_cases": None if fit._is_ordinary else _complete_cases(fit),
    }


def check_unchanged(fit: Fit, estimates: Sequence[float]) -> None:
    """Refuse to go on from a repeated fit that is not the one that R holds."""
    if not is_same(fit._values, np.array(estimates, dtype=float), fit):
        raise InputError(CHANGED)


def is_same(found: Floats, stored: Floats, fit: Fit) -> bool:
    """To within a negligible part of the fit's standard errors."""
    return len(stored) == len(found) and np.allclose(
        stored, found, 1e-8, 1e-4 * fit._errors + 1e-12
    )


def linear_predictor(
    fit: Fit, names: Names, data: pd.DataFrame | None = None, key: str = ""
) -> dict[str, Any]:
    """The model matrix of new rows, and the offset that completes their linear predictor.

    Until the next call, `contrast_df` knows the fit by `key`.
    """
    analysis = fit._analysis
    frame = fit._call.frame if data is None else Frame(data)
    found = fit._call.request.predict(analysis.target, analysis.sample, frame, fit._theta)
    by_theta = analysis.target.report(fit._theta)[1]
    x = np.linalg.solve(by_theta.T, found.gradient)
    _LATEST.clear()
    _LATEST[key] = fit._variance, by_theta
    return {"x": x.T, "offset": found.eta - fit._values @ x}


def contrast_df(key: str, contrast: Floats) -> Floats | None:
    """emmeans asks for one contrast at a time, too often to repeat the fit for each."""
    if key not in _LATEST:
        return None
    variance, by_theta = _LATEST[key]
    return variance.df(contrast @ by_theta)


def predict(fit: Fit, names: Names, data: pd.DataFrame | None = None, **options: Any) -> Any:
    return fit.predict(data, interval=True, **options)


def bootstrap(fit: Fit, names: Names, **options: Any) -> dict[str, Any]:
    result = fit.bootstrap(**options)
    return {
        **_estimates(result, fit, names),
        "text": names.summary(result.summary()),
        "tests_zero": fit._analysis.target.tests_zero,
        "replicates": result.replicates.to_numpy(),
        "p_values": result._pvalues,
        "interval": result._kind,
        "bias": result._bias,
        "acceleration": result._acceleration,
        "failures": result.failures,
        "seed": result.seed,
    }


def compare(fit: Fit, names: Names, alpha: float, choices: Any = None) -> dict[str, Any]:
    result = nr.compare(fit, choices, progress=False)
    table = names.table(result.tidy(alpha=alpha).astype({"reason": "string"}))
    return {"text": names.summary(result.summary(alpha)), "table": table}


def sensitivity(
    fit: Fit, names: Names, terms: Sequence[str] | None = None, **options: Any
) -> dict[str, Any]:
    chosen = None if terms is None else [names.original(term) for term in terms]
    result = fit.sensitivity(terms=chosen, progress=False, **options)
    return {
        "text": names.summary(result.summary()),
        "table": names.table(result.tidy()),
        "tipping_points": names.table(result.tipping_points),
    }


def diagnostics(fit: Fit, names: Names) -> dict[str, Any]:
    result = fit.diagnostics()
    tables = ("weights", "balance", "overlap", "tests", "influential", "findings")
    found = {name: names.table(getattr(result, name)) for name in tables}
    models = {
        names.text(name): table.rename(index=names.coefficient).reset_index()
        for name, table in fit.models.items()
    }
    return {"text": names.summary(result.summary()), **found, "models": models}


ACTIONS: dict[str, Callable[..., Any]] = {
    action.__name__: action
    for action in (details, linear_predictor, predict, bootstrap, compare, sensitivity, diagnostics)
}


def _estimates(result: Estimates, fit: Fit, names: Names) -> dict[str, Any]:
    """`df` is the design's, for R's functions that take one number; intervals use `term_df`."""
    is_adjusted = fit._call.variance == "adjusted"
    return {
        "coefficients": result.params.rename(names.term),
        "covariance": matrix(result.cov_params().rename(index=names.term, columns=names.term)),
        "df": design_df(fit._analysis.sample.design) if is_adjusted else np.inf,
        "term_df": result._df,
        "trials": result._trials,
        "version": VERSION,
    }


def _model(fit: Fit) -> dict[str, Any]:
    """What emmeans and `update` must know of a model formula."""
    call, kind = fit._call, target_name(fit)
    if kind not in (*REGRESSIONS, "effect"):
        return {}
    design = [name for argument in DESIGN_ARGUMENTS if (name := getattr(call, argument))]
    given = call.request.text, call.frame, call.scope, design
    if kind in ("cox", "aalen"):
        survival = parse_survival(*given)
        model, terms, family = survival.model, survival.terms, {"family": "cox", "link": "log"}
    else:
        request: Any = call.request
        model, chosen = parse_model(*given), choose_family(request.family, request.link)
        terms, family = [model.response], {"family": chosen.name, "link": chosen.link}
    predictors = [*model.predictors.variables, *(model.offset.variables if model.offset else ())]
    variables = [*(name for each in terms for name in each.variables), *predictors]
    return {
        "variables": np.array(list(dict.fromkeys(variables))),
        "predictors": list(dict.fromkeys(predictors)),
        "family": family,
    }


def _curves(fit: Fit, names: Names) -> pd.DataFrame:
    table = fit.cumulative()
    return table.assign(term=table["term"].map(names.term))


def _complete_cases(fit: Fit) -> pd.DataFrame | None:
    try:
        with collect():
            other = fit.refit(method="cc")
    except NonresponseError:
        return None
    return pd.DataFrame({"estimate": other.params, "std_error": other.bse}).reindex(fit._names)
