"""A distribution for each incomplete covariate: the one asked for, or one that suits its values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.data.variable import Variable
from nonresponse.errors import EstimationError, InputError, nearest
from nonresponse.findings import note
from nonresponse.formula.columns import Basis, Columns
from nonresponse.formula.encode import reencode
from nonresponse.models.imputation.densities import (
    Bernoulli,
    Categorical,
    Density,
    LogNormal,
    NegativeBinomial,
    Normal,
    TruncatedNormal,
)
from nonresponse.models.imputation.regression import CovariateModel
from nonresponse.models.problem import Problem
from nonresponse.prose import listing, plural

DistributionSpec = str | Mapping[str, str] | None

DISTRIBUTIONS = tuple(
    kind.name
    for kind in (Normal, TruncatedNormal, LogNormal, NegativeBinomial, Bernoulli, Categorical)
)

FEW_VALUES = 5
"""Numbers with no more distinct values than this are categorical by default."""

SMALL_COUNTS, MAX_COUNT = 200, 10_000
"""The largest count that is negative binomial by default, and on request."""

MAX_LEVELS = 50

EVIDENCE = 2.0
"""The gain in log likelihood for which a positive distribution replaces the normal."""


def covariate_models(
    problem: Problem, missing: Sequence[str], spec: DistributionSpec
) -> list[CovariateModel]:
    """Each variable's model is given the terms of `imputation` that need none from it onwards."""
    sample = problem.sample
    asked = dict(spec) if isinstance(spec, Mapping) else dict.fromkeys(missing, spec)
    for name in asked:
        if name not in missing:
            raise InputError(
                f"law= has the key {name!r}, but the incomplete covariates are {listing(missing)}."
                f"{nearest(name, missing)}"
            )
    bases = problem.models["imputation"].bases(
        [frozenset(missing[j:]) for j in range(len(missing))]
    )
    users = [problem.target.columns, *(basis.columns.select(basis.index) for basis in bases[1:])]
    return [
        _Covariate(sample, name, basis, users).model(asked.get(name))
        for name, basis in zip(missing, bases, strict=True)
    ]


class _Covariate:
    """An incomplete covariate on the complete rows. `users` are the columns that may read it."""

    def __init__(self, sample: Sample, name: str, basis: Basis, users: Sequence[Columns]) -> None:
        self.sample, self.name, self.basis = sample, name, basis
        self.values = sample.variables[name].values[sample.complete]
        self.weight = sample.frequency[sample.complete]
        self.distinct = np.unique(self.values)
        self.least, self.most = float(self.distinct[0]), float(self.distinct[-1])
        self.is_whole = bool((self.distinct == np.floor(self.distinct)).all())
        self.transforms = [
            columns.select(index)
            for columns in users
            if (index := [j for j in range(len(columns)) if self._transforms(columns, j)])
        ]
        self.has_levels = sample.variables[name].levels is not None

    def model(self, asked: str | None) -> CovariateModel:
        if len(self.distinct) < 2:
            raise InputError(
                f"{self.name} has one value on all the complete rows, so it has no distribution to "
                "fit. Leave it out of the formula."
            )
        density = self._default() if asked is None else self._density(asked)
        model = CovariateModel(self.name, density, self.basis, self.values)
        if isinstance(density, Categorical) or all(map(self._allows, self._extremes(density))):
            return model
        if not self._allows(
            *(self.distinct[:2].mean(keepdims=True) if density.is_continuous else [])
        ):
            raise InputError(
                f"The formula takes {self.name} as levels, and law={density.name!r} gives it other "
                "values. Use law='categorical'."
            )
        if density.name == "normal" and self._needs_positive():
            raise InputError(
                f"The formula is undefined where {self.name} is negative, and law='normal' puts "
                "it there. Use law='log-normal' or 'truncated-normal'."
            )
        note(
            f"The formula is undefined for some values of {self.name} beyond those observed, so "
            f"values of its distribution outside {self.least:g} to {self.most:g} count as those "
            "limits."
        )
        return replace(model, limits=(self.least, self.most))

    def _default(self) -> Density:
        between = np.setdiff1d((self.distinct[:1] + self.distinct[1:2]) / 2, self.distinct)
        if self.has_levels or len(self.distinct) <= FEW_VALUES or not self._allows(*between):
            return self._density("bernoulli" if len(self.distinct) == 2 else "categorical")
        if self.is_whole and self.least in (0, 1) and self.most <= SMALL_COUNTS:
            return self._density("negative-binomial")
        if self.least < 0:
            return self._density("normal")
        names = ["normal"] * (not self._needs_positive()) + ["log-normal"] * (self.least > 0)
        fits = {name: self._fit(name) for name in [*names, "truncated-normal"]}
        return self._density(max(fits, key=lambda name: fits[name] + EVIDENCE * (name == "normal")))

    def _fit(self, name: str) -> float:
        density = self._density(name)
        assert isinstance(density, Normal)
        model = CovariateModel(self.name, density, self.basis, self.values)
        try:
            fitted = model.log_likelihood(model.fit(self.weight), self.weight)
        except EstimationError:
            return -np.inf
        return fitted + float(self.weight @ density.log_stretch(self.values))

    def _density(self, name: str) -> Density:
        values, distinct = self.values, self.distinct
        if name in ("bernoulli", "categorical"):
            most = 2 if name == "bernoulli" else MAX_LEVELS
            few = len(distinct) <= MAX_LEVELS
            other = "law='categorical'" if few else "fewer levels or another distribution"
            fault = f"has {len(distinct):,} values, and the limit is {most}"
            self._require(len(distinct) <= most, name, fault, other)
            return (Bernoulli if name == "bernoulli" else Categorical)(tuple(distinct.tolist()))
        self._require(not self.has_levels, name, "holds labels", "law='categorical'")
        if name == "normal":
            return Normal(*self._moments(values))
        self._require(
            self.least >= 0, name, f"has {self._count(values < 0)} below 0", "law='normal'"
        )
        if name == "truncated-normal":
            return TruncatedNormal(0.0, self._moments(values)[1])
        if name == "log-normal":
            other = "law='truncated-normal' or 'negative-binomial'"
            self._require(self.least > 0, name, f"has {self._count(values == 0)} of 0", other)
            return LogNormal(*self._moments(np.log(values)))
        other = "law='truncated-normal' or 'log-normal'"
        self._require(self.is_whole, name, "has values that are not whole numbers", other)
        self._require(self.most <= MAX_COUNT, name, f"has counts above {MAX_COUNT:,}", other)
        return NegativeBinomial(int(self.least == 1 or (self.least > 1 and not self._allows(0.0))))

    def _require(self, holds: bool, model: str, fault: str, remedy: str) -> None:
        if not holds:
            raise InputError(
                f"The {model} distribution does not suit {self.name}, which {fault}. Use {remedy}."
            )

    def _count(self, rows: np.ndarray) -> str:
        counts = self.sample.design.counts
        return plural(rows.sum() if counts is None else counts[: len(rows)] @ rows, "value")

    def _moments(self, values: Floats) -> tuple[float, float]:
        proportion = self.weight / self.weight.sum()
        mean = float(proportion @ values)
        return mean, float(np.sqrt(proportion @ (values - mean) ** 2))

    def _extremes(self, density: Density) -> tuple[float, float]:
        reach = 20 * (self.most - self.least)
        if isinstance(density, NegativeBinomial):
            return density.origin, self.most + reach
        low = self.least - reach if density.name == "normal" else 1e-9 * self.most
        return low, self.most + reach

    def _needs_positive(self) -> bool:
        """Whether the formula, like a logarithm, allows large values and no negative ones."""
        return (
            self.least >= 0 and self._allows(20 * self.most) and not self._allows(-20 * self.most)
        )

    def _transforms(self, columns: Columns, j: int) -> bool:
        return any(self.name in f.variables and f.name != self.name for f, _ in columns.parts[j])

    def _allows(self, *values: float) -> bool:
        """Whether the formulas can be evaluated at these values, beside the first row's others."""
        if not (values and self.transforms):
            return True
        variables = {
            name: Variable(name, np.repeat(variable.values[:1], len(values)), variable.levels)
            for name, variable in self.sample.variables.items()
        }
        variables[self.name] = replace(variables[self.name], values=np.array(values, dtype=float))
        try:
            with np.errstate(all="ignore"):
                return all(np.isfinite(reencode(c, variables)).all() for c in self.transforms)
        except InputError:
            return False
