"""Seeded data from designs whose truth is known, for teaching and for checking an analysis.

Each function takes the number of rows and a `seed`, and returns a `Simulated`.
"""

from nonresponse.simulate._base import Simulated
from nonresponse.simulate._covariate_mnar import covariate_mnar_normal, covariate_mnar_skewed
from nonresponse.simulate._discrete_choice import ccmv, probit
from nonresponse.simulate._no_self_censoring import no_self_censoring, no_self_censoring_binary
from nonresponse.simulate._nonmonotone import interaction, many_patterns, nonmonotone
from nonresponse.simulate._study import study
from nonresponse.simulate._trial import trial
from nonresponse.simulate._univariate import (
    exponential_outcome,
    missing_covariate,
    missing_outcome,
    quadratic_outcome,
)

__all__ = [
    "Simulated",
    "ccmv",
    "covariate_mnar_normal",
    "covariate_mnar_skewed",
    "exponential_outcome",
    "interaction",
    "many_patterns",
    "missing_covariate",
    "missing_outcome",
    "no_self_censoring",
    "no_self_censoring_binary",
    "nonmonotone",
    "probit",
    "quadratic_outcome",
    "study",
    "trial",
]
