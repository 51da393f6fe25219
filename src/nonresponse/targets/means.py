"""Means within groups: U = g (y - mu_g), for each outcome column y and group indicator g.

A plain mean has one group, and proportions are the means of cell indicators.
"""

import numpy as np

from nonresponse._kernels.linear import contract
from nonresponse.arrays import Floats
from nonresponse.data.columns import Columns
from nonresponse.errors import EstimationError
from nonresponse.targets.base import Target


class Means(Target):
    """`columns` holds `groups` indicators and then the outcomes. In theta the group varies fastest."""

    tests_zero = False

    def __init__(self, title: str, names: tuple[str, ...], columns: Columns, groups: int) -> None:
        self.title, self.names, self.columns, self.groups = title, names, columns, groups
        self.size = len(names)

    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        values = self.columns.values
        sums = contract(values, np.arange(self.groups), 0, weight, values[:, : len(weight)])
        totals = np.diag(sums)
        if not (totals > 0).all():
            empty = self.columns.names[int(np.argmin(totals))]
            raise EstimationError(
                f"No complete row has {empty}, so its mean cannot be estimated. Merge that group "
                "with another, or leave its rows out."
            )
        return np.asarray(sums[self.groups :] / totals).ravel()

    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        values = self.columns.values[:, : len(weight)]
        totals = values[: self.groups] @ weight
        return self._at(theta, values), np.diag(np.tile(totals, self.size // self.groups))

    def approximate(self, theta: Floats, mean: Floats, covariance: Floats) -> Floats:
        return self._at(theta, mean) + covariance[self.groups :, : self.groups].reshape(-1, 1)

    def _at(self, theta: Floats, values: Floats) -> Floats:
        errors = values[self.groups :, None] - theta.reshape(-1, self.groups, 1)
        errors *= values[: self.groups]
        return errors.reshape(self.size, -1)
