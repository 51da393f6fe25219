"""E[U] for rows whose columns are normal, with the derivatives that an imputation model needs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nonresponse.arrays import Floats


@dataclass(frozen=True)
class Noise:
    """A row's columns are their means plus `loads` z, with z normal: mean 0 and `covariance`.

    `loads` has shape (columns, len(z), rows), or one entry on its last axis if all rows agree.
    """

    loads: Floats
    covariance: Floats

    @property
    def varies(self) -> bool:
        """From row to row."""
        return bool(self.loads.shape[2] != 1)

    @cached_property
    def common(self) -> Floats:
        """The covariance matrix of the columns, unless it `varies`."""
        return np.asarray(self.loads[:, :, 0] @ self.covariance @ self.loads[:, :, 0].T)

    def condense(self, coefficient: Floats) -> Floats:
        """Coefficients that line up with the last axis of `loads`."""
        return coefficient if self.varies else coefficient.sum(keepdims=True)

    def of(self, combination: Floats) -> Floats:
        """The loads of a linear combination of the columns."""
        flat = combination @ self.loads.reshape(len(combination), -1)
        return np.asarray(flat.reshape(self.loads.shape[1:]))

    def shared_with(self, loads: Floats, size: int) -> Floats:
        """The covariance of each of the first columns with something that has these loads."""
        return np.asarray((self.loads[:size] * (self.covariance @ loads)).sum(axis=1))

    def total(self, coefficient: Floats, size: int) -> Floats:
        """The sum over rows of coefficient times the covariance matrix of the first columns."""
        loads = self.loads[:size]
        left = (self.covariance @ loads) * self.condense(coefficient)
        return np.asarray(left.reshape(size, -1) @ loads.reshape(size, -1).T)


class Expectation(ABC):
    """E[U] at one theta, on some rows."""

    @abstractmethod
    def value(self) -> Floats:
        """Of shape (equations, rows)."""

    @abstractmethod
    def total(self, coefficient: Floats) -> tuple[Floats, Floats]:
        """The sum of coefficient times the value, and minus its derivative by theta."""

    @abstractmethod
    def by_mean(self, k: int) -> Floats:
        """The derivative of the value with respect to the mean of z[k], as a new array."""

    def by_covariance(self, coefficient: Floats) -> Floats | None:
        """The derivative of `total`, of shape (equations, len(z), len(z)); None if it is zero.

        Only its symmetric part has a meaning.
        """
        return None
