"""Independent implementations to compare with."""

import warnings

import statsmodels.api as sm

_LINKS = {
    "identity": "Identity",
    "log": "Log",
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "cauchit": "Cauchy",
    "inverse": "InversePower",
    "sqrt": "Sqrt",
}


def statsmodels_family(family, link):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return getattr(sm.families, family.capitalize())(getattr(sm.families.links, _LINKS[link])())
