"""The joint distribution of pattern and data as f(L) times a discrete choice's P_r(L).

f(L) is a `JointModel`'s, with the first parameters; the utilities' coefficients follow. A row's
likelihood averages P_r over its missing values: a sum over cells, and quadrature in each. Its score
is the mean of the full data's, given the row and its pattern, and its information is Louis's.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.errors import InputError
from nonresponse.formula.encode import reencode
from nonresponse.inference.estimator import ModelTable
from nonresponse.inference.regression import RIDGE
from nonresponse.inference.reverse_mode import Stage
from nonresponse.models.joint.base import JointModel
from nonresponse.models.missingness.joint import owners
from nonresponse.models.missingness.utilities import UtilityModel
from nonresponse.models.tilt import Tilt
from nonresponse.numerics.conditional_gaussian import View, features, normal_points
from nonresponse.numerics.newton import Evaluation, SearchResult, find_root, maximize, penalized
from nonresponse.numerics.threads import pieces

NODES = (1, 9, 6, 4, 3, 3)
"""Of Gauss and Hermite's rule for each missing number, by how many there are."""
CHUNK = 10**6
MOST_WORK = 3 * 10**8
"""Points times the square of the number of patterns."""
STEP = 1e-5


class SelectionModel(JointModel):
    relies_on = "the utilities"
    normal_among = "in the full data"

    def __init__(self, utilities: UtilityModel, tilt: Tilt, mean_per_cell: bool) -> None:
        super().__init__(utilities.sample, utilities.bases, tilt, mean_per_cell)
        self._utilities, bases = utilities, utilities.bases
        used, self._place = np.unique(np.concatenate([b.index for b in bases]), return_inverse=True)
        self._terms = bases[0].columns.select(used)
        points = sum(len(view.rows) * self._points(view) for view in self.views)
        if points * (len(bases) + 1) ** 2 > MOST_WORK:
            raise InputError(
                f"method='mle' would average over {points:,} points for each of {len(bases)} "
                "patterns, which is too many. Use fewer incomplete variables, or method='ipw'."
            )

    def search(self, frequency: Floats, start: Floats | None) -> SearchResult:
        """The nodes follow the parameters, so the score is the likelihood's derivative only to the
        quadrature's accuracy. The likelihood leads near the maximum, and the score to it."""
        total = frequency.sum()

        def objective(eta: Floats) -> Evaluation:
            return penalized(*self.likelihood(eta, frequency, False), eta, RIDGE * total)

        def equations(eta: Floats) -> tuple[Floats, Floats]:
            value, score, information = objective(eta)
            return score if np.isfinite(value) else score * np.nan, information

        if start is None:
            start = self.start(frequency)
            start[self.edges[0] :] = self._utilities.intercepts(np.exp(start[self.edges[:-1]]))
        if not (near := maximize(objective, start, 1e-4 * total)).converged:
            return near
        return find_root(equations, near.point, np.full(len(start), np.sqrt(total)))

    def likelihood(self, eta: Floats, frequency: Floats, is_exact: bool = True) -> Evaluation:
        """Unless `is_exact`, the curvature of log P_r is its mean over the patterns."""
        family, total, own = self.family, frequency.sum(), slice(self.edges[0], None)
        try:
            log_mass, mean, information = family.moments(eta, family.everything, np.array([total]))
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros(len(eta)), np.eye(len(eta))
        value, score = -total * log_mass[0], -total * mean[:, 0]
        for part in self._parts(eta):
            weight = frequency[part.rows]
            shares = (part.posterior * weight[:, None]).ravel()
            value, score = value + weight @ part.log_mass, score + part.expected @ weight
            information += part.expected * weight @ part.expected.T
            information -= part.scores * shares @ part.scores.T
            bends, owner = part.bends(is_exact) * shares, owners(self._utilities.bases)
            for place, bend in zip(self._utilities.positions, bends, strict=True):
                information[own, own][place] += part.terms[place] @ (part.terms * bend[owner]).T
        return float(value), score, (information + information.T) / 2

    def statistics(self, eta: Floats, frequency: Floats) -> Iterator[tuple[Ints, Floats]]:
        return ((part.rows, part.expected) for part in self._parts(eta))

    def tables(self, stage: Stage, eta: Floats) -> list[ModelTable]:
        return self._utilities.tables(stage, eta, int(self.edges[0]))

    def _points(self, view: View) -> int:
        return len(view.components) * len(_rule(len(self.continuous) - len(view.observed))[1])

    def _parts(self, eta: Floats) -> Iterator["_Part"]:
        starts = [pattern.start for pattern in self.sample.patterns]
        width = max(len(eta), (len(starts) + 1) ** 2)
        for view in self.views:
            pattern = int(np.searchsorted(starts, view.rows[0], "right"))
            for at in pieces(slice(0, len(view.rows)), CHUNK // (self._points(view) * width) + 1):
                part = replace(view, rows=view.rows[at], values=view.values[:, at])
                yield _Part(self, self._utilities, eta, part, pattern)

    def terms_at(self, cells: Ints, x: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        """The stacked bases at these points, and each pattern's utility."""
        at = self.variables(cells, x)
        try:
            terms = reencode(self._terms, at)[self._place]
        except InputError:
            raise InputError(
                "method='mle' takes numeric variables as normal, so the utilities must be defined "
                "for all their values. Put transforms such as log(x) in a column of their own, or "
                "use method='ipw'."
            ) from None
        utility = np.add.reduceat(terms * alpha[:, None], self._utilities.edges[:-1])
        for r in self._utilities.tilts:
            utility[r] += self.tilt.at(self.sample.patterns[r].missing, at)
        return terms, utility


class _Part:
    """Some rows of one `pattern`, where 0 is the complete one. Points are by cell, row and node."""

    def __init__(
        self, model: SelectionModel, choice: UtilityModel, eta: Floats, view: View, pattern: int
    ) -> None:
        self.rows, self._rule, self._pattern = view.rows, choice.rule, pattern
        normals, first = model.family.condition(eta, view), model.edges[0]
        nodes, widths = _rule(normals.root.shape[1])
        x = np.stack(normals.means, axis=1)[..., None] + (normals.root @ nodes)[:, None, None]
        shape = x.shape[1:]
        cells = np.repeat(view.components, shape[1] * shape[2])
        self.terms, self._utility = model.terms_at(
            cells, x.reshape(len(x), len(cells)), eta[first:]
        )
        self._probabilities, self._slopes = self._rule.probabilities(self._utility)
        joint = self._probabilities[pattern].reshape(shape) * widths
        joint *= normals.probabilities[:, :, None]
        mass = joint.sum(axis=(0, 2))
        self.log_mass, self.posterior = normals.log_mass + np.log(mass), joint / mass[:, None]
        scores = np.zeros((len(eta), *shape))
        for position, c in enumerate(view.components):
            component, q = model.family.components[c], features(x[:, position])
            scores[component.index, position] = np.tensordot(component.matrix, q, 1)
        self.scores = scores.reshape(len(eta), -1)
        self.scores[first:] = self.terms * self._slopes[pattern, owners(choice.bases)]
        self.expected = np.einsum("acik,cik->ai", scores, self.posterior)

    def bends(self, is_exact: bool) -> Floats:
        """Minus the second derivatives of log P_r by the utilities, of shape (s, t, points)."""
        if not is_exact:
            return np.einsum(
                "rsp,rtp->stp", self._slopes * self._probabilities[:, None], self._slopes
            )
        step = STEP * self._rule.scale
        moves = step * np.eye(len(self._utility))[:, :, None]
        moved = [self._rule.probabilities(self._utility + move)[1][self._pattern] for move in moves]
        return np.asarray((self._slopes[self._pattern] - np.array(moved)) / step)


@cache
def _rule(size: int) -> tuple[Floats, Floats]:
    """Standard normal nodes, of shape (size, nodes), and their weights."""
    if not 0 < size < len(NODES):
        points = normal_points(size, 8)
        return points, np.full(points.shape[1], 1 / points.shape[1])
    nodes, weights = np.polynomial.hermite_e.hermegauss(NODES[size])
    index = np.indices((len(nodes),) * size).reshape(size, -1)
    return nodes[index], (weights / weights.sum())[index].prod(axis=0)
