"""What the solutions of all the methods share: influence values, model tables and the summary."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError
from nonresponse.estimators.covariate.checks import richer_models, wald
from nonresponse.estimators.covariate.separate import Separate
from nonresponse.findings import note, warn
from nonresponse.formula.columns import Basis
from nonresponse.inference.estimator import Check, ModelTable, Solution
from nonresponse.inference.reverse_mode import ReverseSweep, Stage
from nonresponse.models.imputation.densities import Categorical
from nonresponse.numerics.linear import whitener
from nonresponse.prose import listing
from nonresponse.targets.glm.target import GLM

LEVEL = 0.05
"""Of the tests in the summary."""

IMPLAUSIBLE = 0.6
"""Of the standard error of the full data. A smaller one comes from the imputation model's form."""

OVERIDENTIFICATION = "Over-identification"
DIFFERENCE = "Difference from complete cases (Wald)"


class Combined(Solution):
    """An estimate that is, to first order, a linear combination of the stacked moments.

    `parameters` holds those of every model, and `surplus` the over-identifying moments whose
    weight in the estimate was found from the data.
    """

    def __init__(self, separate: Separate, parameters: Floats, surplus: Floats) -> None:
        self.separate, self.system = separate, separate.system
        self.parameters, self.surplus = parameters, surplus
        self.theta, self.weights = parameters[self.system.beta], None
        target, stop = self.system.target, self.system.sample.n_complete
        if isinstance(target, GLM) and np.isfinite(target.family.domain).any():
            low, high = target.family.domain
            eta = target.linear_predictor(self.theta, target.columns.values, stop)
            if ((eta <= low) | (eta >= high))[separate.frequency[:stop] > 0].any():
                raise EstimationError(
                    f"The estimate gives some rows a mean that the {target.family.name} family "
                    f"does not allow. Use another link than {target.family.link}, or method='cc'."
                )

    @abstractmethod
    def _linearized(self) -> tuple[Floats, Floats]:
        """The influence map of all the parameters, and the moments that it applies to."""

    @cached_property
    def _influence(self) -> tuple[Floats, Floats]:
        return self._linearized()

    def linearize(self) -> tuple[ReverseSweep, Floats]:
        mapping, moments = self._influence
        return ReverseSweep(mapping[self.system.beta] @ moments), np.eye(len(self.theta))

    def leverage(self) -> Floats | None:
        """In the complete-case regression, plus that in the regression of RU on `surplus`."""
        separate, system, target = self.separate, self.system, self.system.target
        leverage = np.zeros(len(system.sample))
        if len(self.surplus):
            values = self.surplus @ separate.stack.values
            values = whitener(values * separate.frequency @ values.T) @ values
            leverage += np.einsum("ji,ji->i", values, values)
        complete, theta = system.sample.complete, separate.parameters[system.beta]
        leverage[complete] += target.leverage(theta, separate.frequency[complete])
        return leverage

    def models(self) -> Sequence[ModelTable]:
        system, tables = self.system, []
        mapping, moments = self._influence

        def add(name: str, first: int, basis: Basis, shift: float = 0, factor: float = 1) -> None:
            place = slice(first, first + len(basis))
            coefficients = factor * self.parameters[place]
            coefficients[0] += shift
            tables.append(
                ModelTable(name, _Mapped(factor * mapping[place], moments), coefficients, basis)
            )

        if system.propensity:
            add("log odds of being complete", system.alpha.start, system.propensity)
        first = system.gamma.start
        for model in system.chain.models if system.chain else ():
            density, variable = model.density, system.sample.variables[model.name]
            names = [f"law of {model.name}"]
            if isinstance(density, Categorical):
                labels = [variable.label(x) for x in density.support]
                names = [f"law of {model.name}: {x} against {labels[0]}" for x in labels[1:]]
            for name in names:
                add(name, first, model.basis, *density.units)
                first += len(model.basis)
            if density.dispersion:
                constant = model.basis.intercept()
                add(f"{names[0]}: {density.dispersion}", first, constant, np.log(density.units[1]))
                first += 1
        if system.marginal:
            add("marginal mean", system.mean.start, system.marginal.basis)
        return tables

    def checks(self) -> Sequence[Check]:
        return [*self._tests, *self._richer]

    def imputation_quantiles(self) -> Mapping[str, Floats]:
        """Under the imputation models as fitted alone, since their fit is what is in question."""
        if (chain := self.system.chain) is None:
            return {}
        gamma = self.separate.parameters[self.system.gamma]
        found = {
            model.name: model.quantiles(gamma[place])
            for model, place in zip(chain.models, chain.places, strict=True)
        }
        return {name: values for name, values in found.items() if values is not None}

    def review(self) -> None:
        separate, system = self.separate, self.system
        limits = [
            (system.alpha, "Some rows are complete, or incomplete, for certain (separation)"),
            (
                system.gamma,
                "The imputation model is at a limit (separation, or counts with no overdispersion)",
            ),
            (system.mean, "The marginal mean predicts some outcomes perfectly (separation)"),
        ]
        for block, text in limits:
            if separate.is_at_limit(block):
                note(f"{text}, so the coefficients concerned are held there.")
        if not len(separate.surplus):
            note(
                "The incomplete rows add next to nothing under these models, so expect the "
                "complete-case estimates."
            )
        if system.trusts_imputation and (terms := self._decided_by_imputation()):
            warn(
                f"The standard errors of {listing(terms)} are far smaller than data with no "
                "missing values would give, so the form of the imputation model decides these "
                "coefficients, and they are wrong if it is. Give it matching terms with "
                "imputation=, such as the outcome's products with other covariates for an "
                "interaction, or use method='acc2'."
            )
        if not (tests := self._tests):
            return
        sentences = list(map(_sentence, tests))
        if all(test.name != DIFFERENCE for test in tests):
            sentences.append("Difference from complete cases: too small in theory to be tested.")
        note(f"Tests of the working models. {' '.join(sentences)}")
        if rejected := [test for test in tests if test.p_value < LEVEL]:
            warn(
                "The data contradict the working models or the assumption "
                f"({_p(min(test.p_value for test in rejected))}), so these estimates may be biased "
                f"where complete cases are not. See diagnostics() and enrich {self._trusted()}, or "
                "report method='cc'."
            )

    def _decided_by_imputation(self) -> list[str]:
        separate, target, beta = self.separate, self.system.target, self.system.beta
        gradient = target.report(self.theta)[1]
        own, alone = (
            np.einsum("ja,ab,jb->j", rows, separate.products, rows)
            for rows in (
                gradient @ self._influence[0][beta],
                gradient @ separate.influence([beta])[beta],
            )
        )
        proportion = separate.frequency[self.system.sample.complete].sum() / separate.total
        return [target.names[j] for j in np.flatnonzero(own < IMPLAUSIBLE**2 * proportion * alone)]

    def _trusted(self) -> str:
        system = self.system
        arguments = ["propensity="] * bool(system.propensity)
        arguments += ["imputation=", "law="] * system.trusts_imputation
        return ", ".join(arguments + ["marginal="] * bool(system.marginal))

    @cached_property
    def _richer(self) -> Sequence[Check]:
        return richer_models(self.separate)

    @cached_property
    def _tests(self) -> Sequence[Check]:
        tests = [self._overidentification(), self._against_complete_cases()]
        return [test for test in tests if test is not None]

    def _overidentification(self) -> Check | None:
        """Whether the moments that the separate fits leave unsolved have mean zero there."""
        separate, system = self.separate, self.system
        surplus, values = separate.surplus, separate.stack.values
        fitted = separate.influence([system.beta, system.alpha, system.gamma, system.mean])
        influence = (surplus + surplus @ separate.jacobian @ fitted) @ values
        total = surplus @ (values @ separate.frequency)
        return wald(f"{OVERIDENTIFICATION} (Wald)", total, influence, system.sample.design)

    def _against_complete_cases(self) -> Check | None:
        """Hausman's test, in the directions in which the two estimates can differ at all."""
        separate, beta = self.separate, self.system.beta
        mapping, moments = self._influence
        unit = separate.yardstick @ separate.jacobian[beta, beta]
        influence = unit @ mapping[beta] @ moments
        influence -= unit @ separate.influence([beta])[beta] @ separate.stack.values
        proportions, vectors = np.linalg.eigh(influence * separate.frequency @ influence.T)
        kept = vectors[:, proportions > separate.weak].T
        difference = kept @ unit @ (self.theta - separate.parameters[beta])
        return wald(DIFFERENCE, difference, kept @ influence, self.system.sample.design)


class _Mapped(Stage):
    """Parameters whose influence is `mapping` times each row's moments."""

    def __init__(self, mapping: Floats, moments: Floats) -> None:
        super().__init__(len(mapping))
        self._mapping, self._moments = mapping, moments

    def backward(self, cotangent: Floats, sweep: ReverseSweep) -> None:
        sweep.influence += cotangent @ self._mapping @ self._moments


def _sentence(test: Check) -> str:
    if np.isnan(test.p_value):
        return f"{test.name}: too few clusters to test."
    return f"{test.name}: {test.statistic:.2f} on {test.df:.0f} df, {_p(test.p_value)}."


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"
