"""What R's model generics, emmeans and marginaleffects ask of a regression."""

from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.call import DESIGN_ARGUMENTS, Call
from nonresponse.data.frame import Frame
from nonresponse.faces.fit import Fit
from nonresponse.formula.encode import encode_at
from nonresponse.formula.terms import parse_model
from nonresponse.inference.estimator import AnyVariance
from nonresponse.postestimation.anova import term_positions
from nonresponse.r.names import Names
from nonresponse.rcall.convert import named
from nonresponse.registry import Form
from nonresponse.result import Result
from nonresponse.targets.follow_up import parse_survival
from nonresponse.targets.glm.request import NEGATIVE_BINOMIAL, choose_family, family_name

_LATEST: dict[str, tuple[AnyVariance, Floats]] = {}


def described(call: Call) -> dict[str, Any]:
    """A model formula's variables, and the family that has its mean function."""
    if call.target.form not in (Form.REGRESSION, Form.SURVIVAL):
        return {}
    design = [name for argument in DESIGN_ARGUMENTS if (name := getattr(call, argument))]
    given = call.request.text, call.frame, call.scope, design
    name, link = getattr(call.request, "family", None), getattr(call.request, "link", None)
    has_dispersion = name is not None and family_name(name) == NEGATIVE_BINOMIAL
    if call.target.form is Form.SURVIVAL:
        survival = parse_survival(*given)
        model, terms, family = survival.model, survival.terms, {"family": "cox", "link": "log"}
    else:
        model = parse_model(*given)
        if name is None:
            name, link = "gaussian", None
        chosen = choose_family("poisson" if has_dispersion else name, link)
        terms, family = [model.response], {"family": chosen.name, "link": chosen.link}
    predictors = [*model.predictors.variables, *(model.offset.variables if model.offset else ())]
    variables = [*(name for each in terms for name in each.variables), *predictors]
    return {
        "variables": np.array(list(dict.fromkeys(variables))),
        "predictors": list(dict.fromkeys(predictors)),
        "family": family,
        "has_dispersion": has_dispersion,
    }


def predict(fit: Result, names: Names, data: pd.DataFrame | None = None, **options: Any) -> Any:
    return Fit(fit).predict(data, interval=True, **options)


def linear_predictor(
    fit: Result, names: Names, data: pd.DataFrame | None = None, key: str = ""
) -> dict[str, Any]:
    """The gradient of new rows' linear predictor, and the offset that completes it.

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


def model_matrix(
    fit: Result, names: Names, data: pd.DataFrame | None = None, eta: bool = False
) -> dict[str, Any]:
    """With the factors of each column, and on request the linear predictors, by level if any."""
    target, sample = fit.unwrapped
    sample = getattr(target, "long", sample)
    model = getattr(target, "regression", None) or getattr(target, "model", target)
    planned = {column.name: column for column in model.multiplies if column is not None}
    columns = model.columns.select([model.columns.names.index(name) for name in planned])
    values = encode_at(sample, columns, fit.call.frame if data is None else Frame(data))
    values = values.T * columns.scale + columns.center
    values[np.abs(values) < 4e-16 * np.abs(columns.center)] = 0  # left by the centring
    found: dict[str, Any] = {
        "x": named(values, (), list(map(names.coefficient, planned))),
        "factors": [[names.factor(f.name) for f, _ in each.parts] for each in planned.values()],
    }
    if eta:
        table = pd.DataFrame(Fit(fit).predict(data, scale="link"))
        outputs = getattr(model, "outputs", None)
        found["eta"] = named(table.to_numpy(), (), list(table.columns))
        found["levels"] = outputs and np.array(outputs[1])
    return found


def anova(fit: Result, names: Names) -> dict[str, Any]:
    """With the positions of each term's coefficients."""
    table, columns = Fit(fit).anova(), fit.target.multiplies
    positions = list(term_positions(columns).values())
    parts = (getattr(columns[own[0]], "parts", ()) for own in positions)
    table["term"] = [":".join(names.factor(f.name) for f, _ in each) for each in parts]
    return {
        **{str(name): column.to_numpy() for name, column in table.items()},
        "positions": [np.array(own) + 1 for own in positions],
    }
