"""Wald and likelihood-ratio tests, and the comparison of each working model with a richer one."""

from dataclasses import replace

import numpy as np
from scipy import special

from nonresponse.arrays import Floats
from nonresponse.data.sample import Design
from nonresponse.errors import NonresponseError
from nonresponse.estimators.covariate.separate import Separate
from nonresponse.formula.columns import Basis
from nonresponse.formula.working import quadratic
from nonresponse.inference.estimator import Check
from nonresponse.inference.variance import covariance, design_df
from nonresponse.models.imputation.densities import Bernoulli
from nonresponse.models.imputation.regression import CovariateModel
from nonresponse.numerics.linear import whitener

ROWS_PER_COEFFICIENT = 5
"""A richer model with fewer rows than this has no chi-squared test worth reporting."""


def has_likelihood(design: Design) -> bool:
    """Whether rows are independent and equally weighted, as likelihood ratios need."""
    return not set(design.names) - {"counts"}


def likelihood_ratio(name: str, statistic: float, df: int) -> Check:
    statistic = max(statistic, 0.0)
    return Check(f"{name} (likelihood ratio)", statistic, df, float(special.chdtrc(df, statistic)))


def wald(name: str, estimate: Floats, influence: Floats, design: Design) -> Check | None:
    """That `estimate` has mean zero. With clusters it is referred to Hotelling's T-squared."""
    if not (df := len(estimate)):
        return None
    units = design_df(design)
    if units < df:
        return Check(name, np.nan, df, np.nan)
    standardised = whitener(covariance(influence, design)) @ estimate
    if not (df := len(standardised)):
        return None
    statistic = float(standardised @ standardised)
    if np.isinf(units):
        return Check(name, statistic, df, float(special.chdtrc(df, statistic)))
    spare = units - df + 1
    return Check(
        name, statistic, df, float(special.fdtrc(df, spare, statistic * spare / (units * df)))
    )


def richer_models(separate: Separate) -> list[Check]:
    """Each model against one with its terms, the regression's, and their squares and products.

    A check whose richer model has too few rows, or cannot be fitted, has NaN for its result.
    """
    system, frequency = separate.system, separate.frequency
    if system.propensity is None or system.chain is None:
        return []
    sample, observed = system.sample, frequency[system.sample.complete]
    complete = (np.arange(len(sample)) < sample.n_complete).astype(float)
    propensity = CovariateModel(
        "being complete", Bernoulli((0.0, 1.0)), system.propensity, complete
    )
    rows = sample.count(sample.complete)
    models = [("Propensity", propensity, frequency, min(rows, sample.count() - rows))]
    models += [(f"Law of {each.name}", each, observed, rows) for each in system.chain.models]
    checks = []
    for (title, model, weight, size), terms in zip(models, system.widened, strict=True):
        name = f"{title} against squares and products"
        try:
            check = _against(name, model, quadratic(terms), weight, size, separate)
        except NonresponseError:
            check = Check(f"{name} (cannot be fitted)", np.nan, np.nan, np.nan)
        if check is not None:
            checks.append(check)
    return checks


def _against(
    name: str, model: CovariateModel, basis: Basis, weight: Floats, rows: float, separate: Separate
) -> Check | None:
    richer, sample = replace(model, basis=basis), separate.system.sample
    if not (df := richer.size - model.size):
        return None
    if rows < ROWS_PER_COEFFICIENT * richer.size:
        return Check(f"{name} (too few rows)", np.nan, df, np.nan)
    parameters = richer.fit(weight)
    if has_likelihood(sample.design):
        gain = richer.log_likelihood(parameters, weight)
        gain -= model.log_likelihood(model.fit(weight), weight)
        return likelihood_ratio(name, 2 * gain, df)
    added = np.concatenate([np.arange(width) >= len(model.basis) for width in richer.widths])
    inverse = np.linalg.pinv(richer.information(parameters, weight), hermitian=True)
    influence = np.zeros((df, len(sample)))
    influence[:, : len(weight)] = inverse[added] @ richer.scores(parameters)
    return wald(f"{name} (Wald)", parameters[added], influence, sample.design)
