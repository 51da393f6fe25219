"""The separate fits, from which every method starts, and the directions in which it can gain.

Linear combinations of the moments are matrices with a column for each moment. So is an influence
*map*: its product with a row's moments is that row's influence.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, eigh

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError
from nonresponse.estimators.covariate.moments import Stack, System
from nonresponse.numerics.linear import whitener
from nonresponse.numerics.rows import gram
from nonresponse.targets.glm.target import GLM

FLAT = 1e-7
"""A working model with less information per row than this, in some direction, is at its limit."""

DEPENDENT = 1e-9
"""A moment whose residual on the others has this proportion of RU's variance is only rounding."""

WEAK = 5.0
"""Over the number of complete rows: the proportion of RU's variance that a direction must have.

After projection on the working models' scores, the augmentation's variance is what it takes off
that of RU. Sampling error in the parameters alone makes that proportion of order 1 / n.
In a direction that small the fitted moment and its Jacobian are mostly noise.
"""


class Separate:
    """Complete cases and the working models, each fitted alone."""

    def __init__(self, system: System, frequency: Floats) -> None:
        self.system, self.frequency = system, frequency
        self.parameters = system.fit_separately(frequency)
        self.nodes = system.nodes(self.parameters)
        with np.errstate(all="ignore"):
            self.stack = Stack(system, self.parameters, self.nodes)
            self.jacobian = self.stack.jacobian(frequency)
            self.total = float(frequency.sum())
            self.products = gram(self.stack.values, np.arange(system.moments), 0, frequency)
        if not (np.isfinite(self.products).all() and np.isfinite(self.jacobian).all()):
            raise EstimationError(
                "The regression overflows at values that the imputation model gives the incomplete "
                "covariates. Choose a distribution with shorter tails, or take the covariate's "
                "logarithm in the formula."
            )
        self.weak = WEAK / float(frequency[system.sample.complete].sum())
        self._axes = self._find_axes()

    def axes(self, blocks: Sequence[slice]) -> Floats:
        """Columns that span these blocks of the parameters, each of unit information.

        A direction in which a model has run off to its limit, as under separation, is left out.
        """
        return np.hstack([np.empty((self.system.size, 0)), *map(self._axes_of, blocks)])

    def is_at_limit(self, block: slice) -> bool:
        return self._axes_of(block).shape[1] < block.stop - block.start

    def scores(self, blocks: Sequence[slice]) -> Floats:
        """The scores along `axes`, scaled to an average variance of 1 in each block."""
        system, parts = self.system, []
        for block in blocks:
            part = np.zeros((self._axes_of(block).shape[1], system.moments))
            part[:, : system.size] = self._axes_of(block).T
            if len(part):
                part /= np.sqrt(np.trace(part @ self.products @ part.T) / len(part) / self.total)
            parts.append(part)
        return np.vstack([np.empty((0, system.moments)), *parts])

    def influence(self, blocks: Sequence[slice]) -> Floats:
        """The influence map of the separate fits of these blocks, with zeros for the others."""
        axes, result = self.axes(blocks), np.zeros((self.system.size, self.system.moments))
        result[:, : self.system.size] = axes @ axes.T
        return result

    def pick(self, block: slice) -> Floats:
        return np.eye(self.system.moments)[block]

    def residualized(self, moments: Floats, others: Floats) -> Floats:
        """The residuals of some combinations from their regression on others."""
        if not len(others):
            return moments
        unit = whitener(others @ self.products @ others.T) @ others
        return moments - (moments @ self.products @ unit.T) @ unit

    def directions(self, moments: Floats, least: float) -> Floats:
        """Combinations, of unit variance, that have at least this proportion of the variance of RU.

        `moments` has one for each of RU's.
        """
        unit = self.yardstick @ moments
        proportions, vectors = np.linalg.eigh(self._products_of(unit))
        kept = proportions > least
        return (vectors[:, kept] * np.sqrt(self.total / proportions[kept])).T @ unit

    @cached_property
    def yardstick(self) -> Floats:
        """A matrix that gives the sum of RU unit variance."""
        axes = self._axes_of(self.system.beta)[self.system.beta].T
        variances, vectors = np.linalg.eigh(
            axes @ self.products[self.system.beta, self.system.beta] @ axes.T
        )
        if variances[-1] <= 0:
            raise EstimationError(
                "The regression fits the complete rows exactly, so there is no precision to gain. "
                "Use method='cc'."
            )
        return (vectors / np.sqrt(np.maximum(variances, 1e-6 * variances[-1]))).T @ axes

    def further(self) -> Floats:
        """The marginal mean's further moments: standardised residuals on its scores."""
        system = self.system
        moments = self.residualized(self.pick(system.further), self.scores([system.mean]))
        if not len(moments):
            return moments
        return whitener(self._products_of(moments) / self.total, 1e-8) @ moments

    @cached_property
    def surplus(self) -> Floats:
        """The moments that the separate fits leave unsolved, less weak directions."""
        system = self.system
        if system.chain is None:
            return self.further()
        fitted = [system.alpha, system.gamma] if system.trusts_imputation else [system.alpha]
        augmentation = self.residualized(self.pick(system.augmentation), self.scores(fitted))
        return np.vstack([self.directions(augmentation, self.weak), self.further()])

    def _products_of(self, moments: Floats) -> Floats:
        """From the rows, since `products` loses half the digits of a small residual."""
        return gram(moments @ self.stack.values, np.arange(len(moments)), 0, self.frequency)

    def _axes_of(self, block: slice) -> Floats:
        return (
            self._axes[block.start] if block.stop > block.start else np.empty((self.system.size, 0))
        )

    def _find_axes(self) -> dict[int, Floats]:
        system, frequency = self.system, self.frequency
        observed, target = frequency[system.sample.complete], system.target
        blocks: list[tuple[slice, Floats]] = [(system.beta, observed.sum() * np.eye(target.size))]
        if isinstance(target, GLM):
            blocks = [(system.beta, gram(target.columns.values, target.index, 0, observed))]
        if system.chain:
            blocks.append((system.alpha, system.terms * frequency @ system.terms.T))
            models = [model.geometry(observed) for model in system.chain.models]
            blocks.append((system.gamma, block_diag(*models)))
        if system.marginal:
            terms = system.marginal.instruments[: len(system.marginal.basis)]
            blocks.append((system.mean, terms * frequency @ terms.T))
        axes = {}
        for block, geometry in blocks:
            if block == system.beta:
                unit = np.linalg.inv(np.linalg.cholesky(geometry))
            else:
                unit = whitener(geometry, 1e-13)
            values, vectors = eigh(-unit @ self.jacobian[block, block] @ unit.T, check_finite=False)
            least = FLAT * (values[-1] if block == system.mean else block != system.beta)
            kept = values > least
            axes[block.start] = np.zeros((system.size, kept.sum()))
            axes[block.start][block] = unit.T @ (vectors[:, kept] / np.sqrt(values[kept]))
        return axes
