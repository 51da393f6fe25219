"""Estimates with honest standard errors from data with missing values.

The public API is what `__all__` lists; every other module is private. Names are imported on first
use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nonresponse.errors import EstimationError, InputError, NonresponseError, NonresponseWarning
from nonresponse.version import __version__ as __version__

if TYPE_CHECKING:
    from nonresponse import datasets, r, simulate
    from nonresponse.api import (
        aalen,
        cox,
        effect,
        gee,
        glm,
        mean,
        mmrm,
        multinomial,
        ordinal,
        proportions,
        quantile,
        solve,
        survival,
    )
    from nonresponse.assumptions.ccmv import CCMV
    from nonresponse.assumptions.covariate_mnar import CovariateMNAR
    from nonresponse.assumptions.discrete_choice import DiscreteChoice
    from nonresponse.assumptions.mar import MAR
    from nonresponse.assumptions.no_self_censoring import NoSelfCensoring
    from nonresponse.assumptions.reference_based import ReferenceBased
    from nonresponse.faces.comparison import compare
    from nonresponse.faces.fit import Fit
    from nonresponse.faces.imputation import impute, pool
    from nonresponse.faces.patterns import patterns
    from nonresponse.io.read import read
    from nonresponse.models.chained.settings import MI
    from nonresponse.models.missingness.pattern.bayes import Bayes

__all__ = [
    "CCMV",
    "MAR",
    "MI",
    "Bayes",
    "CovariateMNAR",
    "DiscreteChoice",
    "EstimationError",
    "Fit",
    "InputError",
    "NoSelfCensoring",
    "NonresponseError",
    "NonresponseWarning",
    "ReferenceBased",
    "aalen",
    "compare",
    "cox",
    "datasets",
    "effect",
    "gee",
    "glm",
    "impute",
    "mean",
    "mmrm",
    "multinomial",
    "ordinal",
    "patterns",
    "pool",
    "proportions",
    "quantile",
    "r",
    "read",
    "simulate",
    "solve",
    "survival",
]

_SUBPACKAGES = ("datasets", "r", "simulate")
_TARGETS = (
    "aalen",
    "cox",
    "effect",
    "gee",
    "glm",
    "mean",
    "mmrm",
    "multinomial",
    "ordinal",
    "proportions",
    "quantile",
    "solve",
    "survival",
)
_HOMES = dict.fromkeys(_TARGETS, "api") | {
    "Bayes": "models.missingness.pattern.bayes",
    "CCMV": "assumptions.ccmv",
    "CovariateMNAR": "assumptions.covariate_mnar",
    "DiscreteChoice": "assumptions.discrete_choice",
    "Fit": "faces.fit",
    "MAR": "assumptions.mar",
    "MI": "models.chained.settings",
    "NoSelfCensoring": "assumptions.no_self_censoring",
    "ReferenceBased": "assumptions.reference_based",
    "compare": "faces.comparison",
    "impute": "faces.imputation",
    "patterns": "faces.patterns",
    "pool": "faces.imputation",
    "read": "io.read",
}


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)
