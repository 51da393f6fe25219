"""Exact distributions of a few incomplete binary variables, as frames weighted by probability."""

import itertools

import numpy as np
import pandas as pd
import statsmodels.api as sm


def subsets(names):
    """All but the empty one, small sets first."""
    return [s for size in range(1, len(names) + 1) for s in itertools.combinations(names, size)]


class FinitePopulation:
    """`cells` has a row for each value of the variables, `joint[S]` their probabilities in S."""

    def __init__(self, names, seed):
        self.rng = np.random.default_rng(seed)
        self.cells = pd.DataFrame(
            itertools.product([0.0, 1.0], repeat=len(names)), columns=list(names)
        )
        self.joint = {(): self.rng.dirichlet(np.full(len(self.cells), 8))}

    def function_of_all_but(self, missing, spread=0.5):
        """A random function of the other variables."""
        observed = self.cells.drop(columns=list(missing)).to_numpy()
        return self.rng.normal(0, spread, len(self.cells))[
            (observed @ 2 ** np.arange(observed.shape[1])).astype(int)
        ]

    def tilt(self, missing, tilt):
        return sum(
            size * self.cells[name].to_numpy()
            for name, size in (tilt or {}).items()
            if name in missing
        )

    def add(self, missing, log_odds):
        self.joint[missing] = self.joint[()] * np.exp(log_odds)

    @property
    def full(self):
        total = sum(self.joint.values())
        return total / total.sum()

    @property
    def data(self):
        parts = [
            self.cells.assign(p=p, **dict.fromkeys(missing, np.nan))
            for missing, p in self.joint.items()
        ]
        data = pd.concat(parts).groupby(list(self.cells), dropna=False, as_index=False).sum()
        return data.assign(p=data["p"] / data["p"].sum())

    def logistic(self, outcome, predictors):
        x = sm.add_constant(self.cells[predictors])
        model = sm.GLM(self.cells[outcome], x, sm.families.Binomial(), var_weights=self.full)
        return model.fit(tol=1e-14, tol_criterion="params").params.to_numpy()
