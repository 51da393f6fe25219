"""The tables of a fit other than its estimates, for `--show`."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from nonresponse.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from nonresponse import Fit


def _models(fit: "Fit", alpha: float) -> "pd.DataFrame":
    import pandas as pd

    if not (models := fit.models):
        raise InputError("This fit has no working models with coefficients. Leave out --show.")
    return pd.concat(models, names=["model"]).reset_index()


def _profile(fit: "Fit", alpha: float) -> "pd.DataFrame":
    low, high = fit.conf_int(alpha, "profile").to_numpy().T
    return fit.tidy()[["term", "estimate"]].assign(conf_low=low, conf_high=high)


def _by_row(values: "pd.Series | pd.DataFrame") -> "pd.DataFrame":
    """With the index first: a row's position in the data, from 0, or its name."""
    named = values.rename_axis(str(values.index.name or "row"))
    return named.reset_index(allow_duplicates=True)


OF_A_FIT: dict[str, Callable[["Fit", float], "pd.DataFrame"]] = {
    "anova": lambda fit, _: fit.anova(),
    "models": _models,
    "covariance": lambda fit, _: _by_row(fit.cov_params().rename_axis("term")),
    "weights": lambda fit, _: _by_row(fit.weights),
    "influence": lambda fit, _: _by_row(fit.influence),
    "predictions": lambda fit, alpha: _by_row(fit.predict(interval=True, alpha=alpha)),
    "cumulative": lambda fit, alpha: fit.cumulative(alpha),
    "profile": _profile,
}
