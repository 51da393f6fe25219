"""The analysis of each completed data set.

Regressions are fitted by R's `glm` and `coxph`, on columns that are built here. Their terms are
then coded alike in every imputation and in our own fit, and no formula is put into R's words.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.assumptions.mar import MAR
from nonresponse.call import Call
from nonresponse.data.frame import Frame
from nonresponse.data.prepare import build_sample
from nonresponse.errors import EstimationError
from nonresponse.estimates import Estimates
from nonresponse.estimators.complete_rows import CompleteRows
from nonresponse.formula.encode import reencode
from nonresponse.formula.factors import evaluate
from nonresponse.pipeline import run
from nonresponse.rcall.session import call_script
from nonresponse.targets.base import Target
from nonresponse.targets.cox import Cox, CoxRequest
from nonresponse.targets.follow_up import parse_survival
from nonresponse.targets.glm.request import GLMRequest
from nonresponse.targets.glm.target import GLM


@dataclass(frozen=True)
class Completed:
    """The analysis of one completed data set."""

    estimates: Floats
    covariance: Floats
    df: float


def pool(target: Target, results: Sequence[Completed]) -> tuple[Estimates, Floats]:
    """By Rubin's rules, with each term's fraction of missing information."""
    estimates = np.array([result.estimates for result in results])
    covariances = np.array([result.covariance for result in results])
    between = np.atleast_2d(np.cov(estimates, rowvar=False))
    total = covariances.mean(axis=0) + (1 + 1 / len(results)) * between
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    table = call_script("pool", estimates=estimates, variances=variances, df=results[0].df)
    pooled = Estimates(list(target.names), estimates.mean(axis=0), total, table["df"].to_numpy())
    return pooled, table["fmi"].to_numpy()


def analyse_each(call: Call, target: Target, completed: Iterable[pd.DataFrame]) -> list[Completed]:
    results = []
    for data in completed:
        if call.subset is not None:
            result = _refit(call, target, data)
        elif type(call.request) is GLMRequest and isinstance(target, GLM):
            result = _regress(target, _columns(target, data))
        elif isinstance(call.request, CoxRequest) and isinstance(target, Cox):
            result = _hazards(call, call.request, target, data)
        else:
            result = _refit(call, target, data)
        if not np.isfinite(result.estimates).all():
            lost = target.names[int(np.argmin(np.isfinite(result.estimates)))]
            raise EstimationError(
                f"{lost} is collinear with other terms in a completed data set. Leave it out."
            )
        results.append(result)
    return results


def _columns(target: Target, data: pd.DataFrame) -> Floats:
    """The target's columns, in the data's units."""
    frame, columns = Frame(data), target.columns
    plain = replace(columns, center=np.zeros(len(columns)), scale=np.ones(len(columns)))
    return reencode(plain, {name: frame.variable(name) for name in frame.names})


def _regress(target: GLM, values: Floats) -> Completed:
    x, y = values[: target.size].T, values[target.size]
    offset = values[-1] if target.has_offset else None
    family = target.family
    return _in_r("regress", x=x, y=y, offset=offset, family=family.name, link=family.link)


def _hazards(call: Call, request: CoxRequest, target: Cox, data: pd.DataFrame) -> Completed:
    values = _columns(target, data)
    strata = parse_survival(request.formula, call.frame, call.scope, ()).strata
    stratum = np.zeros(len(data))
    if strata.terms:
        sample = build_sample(Frame(data), strata.variables, requirements=CompleteRows())
        codes = [evaluate(sample, f, categorical=True).result.values[0] for f in strata.factors]
        stratum[sample.order] = np.unique(codes, axis=1, return_inverse=True)[1]
    return _in_r(
        "hazards",
        x=values[: target.size].T,
        times=list(values[target.width : -1]),
        event=values[-1] == values[-1].max(),
        shift=values[target.size : target.width].sum(axis=0),
        stratum=stratum,
        ties=request.ties,
    )


def _in_r(name: str, **arguments: Any) -> Completed:
    reply = call_script(name, **arguments)
    return Completed(np.array(reply["estimates"], dtype=float), reply["covariance"], reply["df"])


def _refit(call: Call, target: Target, data: pd.DataFrame) -> Completed:
    """By our own complete-data fit. For a mean this is what `lm(y ~ 1)` gives."""
    request: Any = call.request
    if target.grid is not None:
        request = replace(request, times=target.grid[1])
    ordinary = Call(request, Frame(data), call.scope, MAR(), "cc", variance="sandwich")
    fit = run(replace(ordinary, subset=call.subset))
    own, rows = fit.estimates, fit.nobs
    if own.names != list(target.names):
        raise EstimationError(
            "The completed data have other terms than the observed data, so they cannot be pooled. "
            "Leave mice out of the comparison."
        )
    return Completed(own.values, own.covariance * rows / (rows - 1), rows - 1)
