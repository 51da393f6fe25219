"""m = E[U | the complete variables], where a chain of models imputes a regression's covariates.

Each model is for a raw variable, given the complete variables and those before it in the chain.
Every row gets a grid of nodes, at which the formula is evaluated. The nodes stay where they were
placed and other parameters reweight them, so m is smooth even if the formula has steps, and its
derivatives are exact for the sum that is computed.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from nonresponse._kernels.nodes import node_sums, normalize
from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.data.variable import Variable
from nonresponse.errors import EstimationError
from nonresponse.formula.columns import Columns
from nonresponse.formula.encode import reencode
from nonresponse.models.imputation.regression import CovariateModel
from nonresponse.numerics.threads import blocks, pieces
from nonresponse.prose import listing
from nonresponse.targets.glm.target import GLM
from nonresponse.targets.likelihood import Likelihood

MAX_NODES = 20_000
"""For one row."""

GRID = 1000
"""Several continuous variables get fewer nodes each, so that a row has about this many."""

CHUNK = 32_768
"""Nodes times rows that are worked on at once, so that they stay in the cache."""

KEPT = 40_000_000
"""Values at nodes that are stored. Those of further rows are computed again at each use."""


class Chain:
    """The models, and how the target's columns depend on their variables."""

    def __init__(
        self, sample: Sample, target: GLM | Likelihood, models: Sequence[CovariateModel]
    ) -> None:
        self.sample, self.target, self.models = sample, target, models
        self.missing = frozenset(model.name for model in models)
        self.places = blocks(model.size for model in models)
        self.size: int = self.places[-1].stop
        self.columns = _ColumnSplit(target.columns, range(len(target.columns)), self.missing)
        self.bases = [
            _ColumnSplit(model.basis.columns, model.basis.index.tolist(), self.missing)
            for model in models
        ]
        self.fixed = self.columns.fixed[self.columns.fixed < target.size]
        self.varying = self.columns.varying[self.columns.varying < target.size]

        factors = [factor for parts in self.columns.recipes.parts for factor, _ in parts]
        is_plain = all(f.name in self.missing or not f.variables & self.missing for f in factors)
        is_plain &= all(model.density.name != "log-normal" for model in models)
        self.limits = _predictor_limits(sample, target) if isinstance(target, GLM) else None
        is_linear = isinstance(target, GLM) and target.family.is_linear
        wanted = 32 if not is_plain or self.limits else 8 if is_linear else 16
        continuous = sum(model.density.is_continuous for model in models)
        self.wanted = min(wanted, max(4, round(GRID ** (1 / max(continuous, 1)))))

    def fit(self, weight: Floats) -> Floats:
        return np.concatenate([model.fit(weight) for model in self.models])

    def check_nodes(self, nodes: int) -> None:
        if nodes > MAX_NODES:
            raise EstimationError(
                "Averaging over the distribution of "
                f"{listing([model.name for model in self.models])} needs {nodes:,} points for a "
                f"row, and the limit is {MAX_NODES:,}. Use fewer incomplete covariates, or for "
                "large counts a continuous distribution such as law='log-normal'."
            )


def _predictor_limits(sample: Sample, target: GLM) -> tuple[float, float] | None:
    """Under some links a node could get a mean that the family does not allow. Its linear
    predictor is held halfway between that edge and the nearest of the complete rows."""
    low, high = target.family.domain
    if np.isinf([low, high]).all() and target.family.link != "inverse":
        return None
    theta = target.solve(sample.frequency[sample.complete])
    eta = target.linear_predictor(theta, target.columns.values, sample.n_complete)
    if target.family.link == "inverse":
        low, high = (0 if eta.min() > 0 else -np.inf), (0 if eta.max() < 0 else np.inf)
    return (low + eta.min()) / 2, (high + eta.max()) / 2


class _ColumnSplit:
    """Some columns: those always observed, and those that vary with the incomplete variables."""

    def __init__(self, columns: Columns, index: Sequence[int], missing: frozenset[str]) -> None:
        varies = np.array([bool(columns.needs[j] & missing) for j in index])
        self.fixed, self.varying = np.flatnonzero(~varies), np.flatnonzero(varies)
        self.columns, self.index = columns, np.array(index)
        self.recipes = columns.select(self.index[self.varying])

    def at_nodes(self, sample: Sample, rows: slice, nodes: Mapping[str, Floats]) -> Floats:
        """The varying columns, of shape (columns, nodes, rows)."""
        shape = next(iter(nodes.values())).shape
        variables = {}
        for name in frozenset().union(*self.recipes.needs):
            variable = sample.variables[name]
            values = np.broadcast_to(nodes.get(name, variable.values[rows]), shape)
            variables[name] = Variable(name, values.ravel(), variable.levels)
        return reencode(self.recipes, variables).reshape(-1, *shape)


@dataclass(frozen=True)
class _Link:
    """One model's part of a grid. Its rows are those of the sample at each earlier node."""

    terms: Floats
    x: Floats
    log_width: Floats


class _Grid:
    """The nodes of some rows. A later variable's nodes vary more slowly than an earlier one's."""

    def __init__(self, chain: Chain, rows: slice, parameters: Floats) -> None:
        self.rows, self.links = rows, list[_Link]()
        size, count = rows.stop - rows.start, 1
        nodes: dict[str, Floats] = {}
        for model, basis, place in zip(chain.models, chain.bases, chain.places, strict=True):
            terms = np.tile(model.basis.take(rows), count)
            if len(basis.varying):
                varying = basis.at_nodes(chain.sample, rows, nodes)
                terms[basis.varying] = varying.reshape(len(varying), -1)
            eta, s = model.predictors(parameters[place], terms)
            own = model.density.node_count(eta, s, chain.wanted)
            chain.check_nodes(own * count)
            x, log_width = model.density.nodes(eta, s, own)
            self.links.append(_Link(terms, x, log_width))
            values = model.density.decode(x)
            if model.limits is not None:
                values = values.clip(*model.limits)
            nodes = {name: np.tile(earlier, (own, 1)) for name, earlier in nodes.items()}
            nodes[model.name] = np.broadcast_to(values, (own, count * size)).reshape(-1, size)
            count *= own
        self.varying = chain.columns.at_nodes(chain.sample, rows, nodes)
        self.stored = self.varying.size + sum(k.terms.size + 2 * k.x.size for k in self.links)


class _Weighed(ABC):
    """A grid at given parameters."""

    def __init__(self, chain: Chain, grid: _Grid, parameters: Floats) -> None:
        self.chain, self.grid, shape = chain, grid, grid.varying.shape[1:]
        self.predictors = []
        logarithm: Floats = np.zeros(shape[1])
        for model, link, place in zip(chain.models, grid.links, chain.places, strict=True):
            self.predictors.append(model.predictors(parameters[place], link.terms))
            own = model.density.log_density(link.x, *self.predictors[-1])
            own += link.log_width
            own += logarithm
            logarithm = own.ravel()
        self.probability, self.mass = normalize(logarithm.reshape(shape))

    @abstractmethod
    def total(self, weight: Floats) -> Floats:
        """For each row, the sum over its nodes of weight times U."""

    @abstractmethod
    def by_theta(self, weight: Floats) -> Floats:
        """The derivative of the weighted sum of `mean`."""

    @cached_property
    def mean(self) -> Floats:
        return self.total(self.probability)

    def by_model(self, weight: Floats) -> Floats:
        """The covariance of U with the models' scores."""
        chain, shape = self.chain, self.probability.shape
        probability, parts = self.probability * weight, []
        for position, (model, link) in enumerate(zip(chain.models, self.grid.links, strict=True)):
            basis = chain.bases[position]
            terms = link.terms.reshape(len(link.terms), -1, shape[1])
            scores = model.density.scores(link.x, *self.predictors[position])
            for width, score in zip(model.widths, scores, strict=True):
                scored = (probability.reshape(-1, score.size) * score.ravel()).reshape(shape)
                block = self._covary(scored) @ terms[:width, 0].T
                for j in basis.varying[basis.varying < width]:
                    product = scored.reshape(-1, terms[j].size) * terms[j].ravel()
                    block[:, j] = self._covary(product.reshape(shape)).sum(axis=1)
                parts.append(block)
        return np.hstack(parts)

    def _covary(self, scored: Floats) -> Floats:
        return self.total(scored) - self.mean * scored.sum(axis=0)


class _OfGLM(_Weighed):
    """U is the predictors times a residual, so it need not be formed at each node."""

    def __init__(self, chain: Chain, grid: _Grid, theta: Floats, parameters: Floats) -> None:
        super().__init__(chain, grid, parameters)
        target, split, shape = chain.target, chain.columns, grid.varying.shape[1:]
        assert isinstance(target, GLM)
        values = target.columns.values[:, grid.rows]
        slopes = np.concatenate([theta, [0.0, 1.0]])  # the outcome, and then any offset
        eta = np.einsum("j,jki->ki", slopes[split.varying], grid.varying)
        eta += slopes[split.fixed] @ values[split.fixed]
        self.curvature: Floats | None = None
        if target.family.is_linear:
            self.residual = np.subtract(values[target.size], eta, out=eta)
        else:
            y = np.tile(values[target.size], shape[0])
            held = eta if chain.limits is None else eta.clip(*chain.limits)
            both = target.family.residuals(held.ravel(), y).reshape(2, *shape)
            if chain.limits is not None:
                both[1] *= held == eta
            self.residual, self.curvature = both
        self.fixed, self.varying = values[chain.fixed], grid.varying[: len(chain.varying)]

    def total(self, weight: Floats) -> Floats:
        return self._expect(weight, self.residual)

    def _expect(self, a: Floats, b: Floats) -> Floats:
        """The sum over nodes of a b times the predictors."""
        result = np.empty((self.chain.target.size, a.shape[1]))
        result[self.chain.fixed] = self.fixed * np.einsum("ki,ki->i", a, b)
        result[self.chain.varying] = node_sums(self.varying, a, b)
        return result

    def by_theta(self, weight: Floats) -> Floats:
        chain, bend = self.chain, self.probability * weight
        if self.curvature is not None:
            bend *= self.curvature
        matrix = np.empty((chain.target.size,) * 2)
        matrix[np.ix_(chain.fixed, chain.fixed)] = self.fixed * bend.sum(axis=0) @ self.fixed.T
        for j, column in zip(chain.varying, self.varying, strict=True):
            matrix[j] = matrix[:, j] = self._expect(bend, column).sum(axis=1)
        return -matrix


class _OfLikelihood(_Weighed):
    def __init__(self, chain: Chain, grid: _Grid, theta: Floats, parameters: Floats) -> None:
        super().__init__(chain, grid, parameters)
        target, shape = chain.target, self.probability.shape
        assert isinstance(target, Likelihood)
        values = np.repeat(target.columns.values[:, None, grid.rows], shape[0], axis=1)
        values[chain.columns.varying] = grid.varying
        self._at = partial(target.log_likelihood, theta, values.reshape(len(values), -1))
        self._u = self._at(np.zeros(self.probability.size))[1].reshape(-1, *shape)

    def total(self, weight: Floats) -> Floats:
        return np.asarray(np.einsum("jki,ki->ji", self._u, weight))

    def by_theta(self, weight: Floats) -> Floats:
        return -self._at((self.probability * weight).ravel())[2]


class Nodes:
    """Grids for every row, placed to suit the models at `parameters`."""

    def __init__(self, chain: Chain, parameters: Floats) -> None:
        self.chain, self._parameters = chain, parameters
        nodes = math.prod(
            model.node_count(parameters[place], chain.wanted)
            for model, place in zip(chain.models, chain.places, strict=True)
        )
        chain.check_nodes(nodes)
        self._chunks = pieces(slice(0, len(chain.sample)), max(CHUNK // nodes, 16))
        self._kept: list[_Grid] = []
        self._stored = 0

    def grids(self) -> Iterator[_Grid]:
        for position, rows in enumerate(self._chunks):
            if position < len(self._kept):
                yield self._kept[position]
                continue
            grid = _Grid(self.chain, rows, self._parameters)
            if self._stored < KEPT:
                self._kept.append(grid)
                self._stored += grid.stored
            yield grid


class Expected:
    """m, of shape (coefficients, rows), at the target's `theta` and the models' `parameters`.

    `mass` is each row's total probability as the nodes reckon it, so its distance from 1 shows
    how well they suit these parameters.
    """

    def __init__(self, nodes: Nodes, theta: Floats, parameters: Floats) -> None:
        self._nodes, self._theta, self._parameters = nodes, theta, parameters
        rows = len(nodes.chain.sample)
        self.mean, self.mass = np.empty((len(theta), rows)), np.empty(rows)
        self._first: list[_Weighed] = []
        for part in self._parts():
            self.mean[:, part.grid.rows], self.mass[part.grid.rows] = part.mean, part.mass

    def derivatives(self, weight: Floats) -> tuple[Floats, Floats]:
        """Of the weighted sum of m, with respect to theta and to the models' parameters."""
        size = len(self._theta)
        by_theta, by_model = np.zeros((size, size)), np.zeros((size, len(self._parameters)))
        for part in self._parts():
            by_theta += part.by_theta(weight[part.grid.rows])
            by_model += part.by_model(weight[part.grid.rows])
        return by_theta, by_model

    def _parts(self) -> Iterator[_Weighed]:
        """The first few are kept, which spares a small sample a second pass."""
        for position, grid in enumerate(self._nodes.grids()):
            if position < len(self._first):
                yield self._first[position]
                continue
            kind = _OfGLM if isinstance(self._nodes.chain.target, GLM) else _OfLikelihood
            part = kind(self._nodes.chain, grid, self._theta, self._parameters)
            if position < 16:
                self._first.append(part)
            yield part
