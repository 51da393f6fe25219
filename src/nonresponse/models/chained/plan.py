"""One variable's model: its bins, its prior, and how the analysis model's likelihood enters it."""

from dataclasses import dataclass

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.errors import InputError
from nonresponse.models.chained.model import ChainedModel, Incomplete
from nonresponse.models.chained.regression import Equation, OutcomeModel
from nonresponse.models.chained.support import Support

MOST_COEFFICIENTS = 1_500
LAMBDA_SD = 0.5
"""Of the prior on the likelihood term's coefficient, which is 1 if the analysis model is right."""

LEAST_VARIANCE = 0.02
"""Of a slope's prior, as a proportion of the first, that is kept however small the slope is."""

ROWS_PER_SLOPE = 5
"""With fewer, the prior on the slopes narrows, so that their total variance stays bounded."""


@dataclass(frozen=True, eq=False)
class Term:
    """An equation's log-likelihood in each bin. Its coefficients times `tables` are the `numbers`
    of `likelihood_by_bin`. The columns at `joint` in the equation have to be evaluated row by row.
    """

    model: OutcomeModel
    equation: Equation
    fixed: Ints
    others: Ints
    tables: Floats
    joint: list[int]


class Plan:
    """`kind` is one of `MODELS`. `spread` is the variable's conditional over its marginal standard
    deviation: odds-ratio slopes grow as its square falls. `is_main_effect` if the analysis has the
    variable as the slopes do, and then the likelihood `terms` differ from those only by the link.
    """

    def __init__(
        self, model: ChainedModel, own: Incomplete, kind: str, width: float, spread: float
    ) -> None:
        self.own, self.kind, self.spread, layout = own, kind, spread, model.layout
        observed = own.observed
        self.support: Support = (observed.by_normal if kind == "normal" else observed.by_donors)(
            width
        )
        support, is_known = self.support, ~np.isnan(own.values)
        self.missing = np.flatnonzero(~is_known)
        self.bins = np.where(is_known, support.bins_of(own.values), 0).astype(np.intc)
        raw = model.at(own.direct, own.variable, support.donors)
        center, scale = (np.take(x, own.direct)[:, None] for x in (layout.center, layout.scale))
        self.tables = (raw - center) / scale
        self.by_bin = dict(zip(own.direct, support.means(raw), strict=True))
        self.terms = [self._term(model, *each) for each in own.equations if kind != "pmm"]
        self._predictors = layout.unclipped(own.predictors.tolist())
        self.is_main_effect = all(map(self._is_main_effect, self.terms))
        if self.is_main_effect and all(term.model.family.is_linear for term in self.terms):
            self.terms = []
        self.slopes = support.codes.shape[1] * len(own.predictors)
        self._is_estimated = np.isin(self._predictors, model.estimated_with(own.name))
        self.learned: Floats | None = None
        self.size = len(support) + self.slopes + 1
        if self.size > MOST_COEFFICIENTS:
            raise InputError(
                f"The imputation model for {own.name} would have {self.size:,} coefficients, and "
                f"the limit is {MOST_COEFFICIENTS:,}. Merge levels, leave out identifiers, or name "
                "fewer predictors with imputation=."
            )

    def prior(self, total: float) -> tuple[Floats, Floats]:
        """Its precision and mean, for observed rows of this total weight.

        The bins' intercepts are free but for their level; in the normal model they are quadratic.
        """
        count = len(self.support)
        slopes = max(1.0, ROWS_PER_SLOPE * len(self.own.predictors) / total) * self.spread**4
        each = np.full(self.slopes, slopes) if self.learned is None else self.learned
        precision = np.diag(np.concatenate([np.full(count, 1e-9), each, [LAMBDA_SD**-2]]))
        precision[:count, :count] += 1e-5 * total / count
        if self.support.is_normal:
            basis = np.linalg.qr(np.vander(self.support.codes[:, 0], 3))[0]
            precision[:count, :count] += total * (np.eye(count) - basis @ basis.T)
        centre = np.zeros(self.size)
        centre[-1] = 1
        return precision, centre

    def learn(self, mode: Floats, precision: Floats) -> None:
        """Narrow the prior on each predictor whose slopes the pilot found to be small.

        Not so for the associations that are being estimated, which it would draw towards zero.
        """
        slopes, count = slice(len(self.support), -1), len(self.own.predictors)
        squares = np.square(mode[slopes]).reshape(-1, count).mean(axis=0)
        variance = 1 / precision.diagonal()[slopes]
        least = np.where(self._is_estimated, 1, LEAST_VARIANCE)
        least, squares = (np.tile(x, self.slopes // count) for x in (least, squares))
        self.learned = 1 / np.minimum(least * variance + squares, variance)

    def first_mode(self, weight: Floats) -> Floats:
        """The marginal distribution."""
        count, mode = len(self.support), np.zeros(self.size)
        if self.support.is_normal:
            mode[:count] = -np.square(self.support.codes[:, 0]) / 2
        else:
            mode[:count] = np.log(np.bincount(self.bins, weight, count))
        mode[:count] -= mode[:count].mean()
        return mode

    def _term(self, model: ChainedModel, outcome: OutcomeModel, equation: Equation) -> Term:
        layout, name, index = model.layout, self.own.name, equation.index.tolist()
        involved = layout.involving(name, index)
        joint = [j for j in involved if not set(layout.factors_of(j)).isdisjoint(self.own.joint)]
        rests = {j: layout.without(j, name) for j in involved if j not in joint}
        others = [j for j in dict.fromkeys(rests.values()) if j]
        fixed = list(dict.fromkeys([*(j for j in index if j not in rests), *others]))
        base = np.zeros((len(index), len(fixed)))
        tables = np.zeros((len(index), len(others) + 1, len(self.support)))
        for j, row, table in zip(index, base, tables, strict=True):
            if j not in rests:
                row[fixed.index(j)] = 1
                continue
            rest, factors = rests[j], [k for k in layout.factors_of(j) if k in self.by_bin]
            values = np.prod([self.by_bin[k] for k in factors], axis=0) / layout.scale[j]
            level = float(np.prod([layout.center[k] for k in factors])) / layout.scale[j]
            # The other factors' product is its column times its scale, plus its centre.
            row[fixed.index(rest)] += level * layout.scale[rest]
            row[0] += level * layout.center[rest] - layout.center[j] / layout.scale[j]
            table[others.index(rest) + 1 if rest else 0] += (values - level) * layout.scale[rest]
            table[0] += (values - level) * layout.center[rest]
        numbers = np.hstack([base, tables.reshape(len(index), -1)])
        positions = [index.index(j) for j in joint]
        return Term(
            outcome, equation, np.array(fixed), np.array(others, np.intp), numbers, positions
        )

    def _is_main_effect(self, term: Term) -> bool:
        needed = {*term.fixed.tolist(), term.equation.outcome} - {term.model.baseline}
        if len(term.others) or term.joint or not needed <= {0, *self._predictors}:
            return False
        codes, tables = self.support.codes, term.tables[:, len(term.fixed) :]
        if codes.shape[1] > 1:
            return True
        codes, tables = codes[:, 0] - codes.mean(), tables - tables.mean(axis=1, keepdims=True)
        straight = np.square(tables @ codes) / (codes @ codes)
        return bool((straight >= 0.9999 * np.square(tables).sum(axis=1)).all())
