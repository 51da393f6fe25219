"""Exponential families and links, as the GLM kernel knows them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from nonresponse._kernels.glm import glm_curve, glm_residuals
from nonresponse.arrays import Floats

FAMILIES = {
    "gaussian": ("identity", "log", "inverse"),
    "binomial": ("logit", "probit", "cloglog", "cauchit", "log", "identity"),
    "poisson": ("log", "identity", "sqrt"),
    "gamma": ("inverse", "log", "identity"),
}
"""The links of each family, default first."""

LINKS: dict[str, Callable[[Floats], Floats]] = {
    "identity": np.positive,
    "log": np.log,
    "logit": special.logit,
    "probit": special.ndtri,
    "cloglog": lambda mu: np.log(-np.log1p(-mu)),
    "cauchit": lambda mu: np.tan(np.pi * (mu - 0.5)),
    "inverse": np.reciprocal,
    "sqrt": np.sqrt,
}


@dataclass(frozen=True)
class Family:
    """A variance function and a link. The estimating function is x gain (y - mu)."""

    name: str
    link: str

    @cached_property
    def codes(self) -> tuple[int, int]:
        return list(FAMILIES).index(self.name), list(LINKS).index(self.link)

    @property
    def is_linear(self) -> bool:
        return self.name == "gaussian" and self.link == "identity"

    @property
    def is_canonical(self) -> bool:
        return self.link == FAMILIES[self.name][0]

    @property
    def domain(self) -> tuple[float, float]:
        """The linear predictors that give an allowed mean."""
        if self.name == "binomial" and self.link in ("log", "identity"):
            return (-np.inf, 0.0) if self.link == "log" else (0.0, 1.0)
        is_positive = self.name != "gaussian" and self.link in ("identity", "inverse", "sqrt")
        return 0.0 if is_positive else -np.inf, np.inf

    def variance(self, mu: Any) -> Any:
        if self.name == "binomial":
            return mu * (1 - mu)
        return mu ** {"gaussian": 0, "poisson": 1, "gamma": 2}[self.name]

    def curve(self, eta: Floats) -> Floats:
        """Rows: mu, its first two derivatives, the gain mu' / V(mu), and the gain's derivative."""
        return glm_curve(eta, *self.codes)

    def residuals(self, eta: Floats, y: Floats) -> Floats:
        """Rows: gain (y - mu), and minus its derivative with respect to eta."""
        return glm_residuals(eta, y, *self.codes)


LINEAR = Family("gaussian", "identity")
LOGISTIC = Family("binomial", "logit")
