"""The pattern model's posterior, constrained so that every complete row could be complete.

    p(gamma | data) is proportional to likelihood(gamma) prior(gamma) 1(pi_1 > c on complete rows)

The prior is normal with standard deviation `prior_sd`, and c is `FLOOR`.

Source: Sun and Tchetgen Tchetgen, "On inverse probability weighting for nonmonotone missing at
random data", equation 11.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Integral, Real

import numpy as np

from nonresponse._kernels.pattern import pattern_pass
from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError, InputError, check_choice, check_seed
from nonresponse.findings import note, warn
from nonresponse.inference.estimator import ModelTable
from nonresponse.inference.reverse_mode import ReverseSweep
from nonresponse.models.missingness.base import Propensity
from nonresponse.models.missingness.pattern.fit import PatternFit
from nonresponse.models.missingness.pattern.model import PatternModel
from nonresponse.models.problem import Problem
from nonresponse.numerics import mixing, nuts

FLOOR = 1e-8
"""On each complete row's probability of being complete."""
LARGEST_R_HAT = 1.05
LEAST_EFFECTIVE_SIZE = 100
MAX_COEFFICIENTS = 1000
MAX_STORED = 10**8


@dataclass(frozen=True)
class Bayes:
    """Weights from the constrained posterior of the missingness model: `MAR(fit=Bayes(...))`.

    Parameters
    ----------
    prior_sd
        Of the normal prior on each coefficient, for predictors with mean 0 and SD 1.
    chains, draws
        The number of chains, and of draws that each keeps after warm-up.
    point
        The summary of the posterior that gives the weights: "mean", "median" or "mode".
    seed
        Of the sampler; None for a fresh one.

    References
    ----------
    Sun B, Tchetgen Tchetgen EJ (2018). On inverse probability weighting for nonmonotone missing
    at random data. Journal of the American Statistical Association 113, 369-379.

    Examples
    --------
    >>> import nonresponse as nr
    >>> sample = nr.simulate.nonmonotone(500, seed=0)
    >>> assume = nr.MAR(fit=nr.Bayes(prior_sd=5, draws=300))
    >>> fit = nr.glm(sample.formula, sample.data, "binomial", assume=assume, method="ipw")
    >>> print({draws.shape for draws in fit.draws.values()})
    {(4, 300)}
    """

    prior_sd: float = 1000**0.5
    chains: int = 4
    draws: int = 1000
    point: str = "mean"
    seed: int | None = 0

    def __post_init__(self) -> None:
        check_choice("point", self.point, ("mean", "median", "mode"))
        check_seed(self.seed)
        if not (isinstance(self.prior_sd, Real) and 1e-3 <= self.prior_sd <= 1e4):
            raise InputError(f"prior_sd={self.prior_sd!r} must be a number from 0.001 to 10,000.")
        for name, value, least in ("chains", self.chains, 1), ("draws", self.draws, 10):
            if not (isinstance(value, Integral) and value >= least):
                raise InputError(f"{name}={value!r} must be a whole number, at least {least}.")


class BayesModel(PatternModel):
    def __init__(self, problem: Problem, min_rows: float | None, settings: Bayes) -> None:
        if design := sorted(set(problem.sample.design.names) - {"counts"}):
            raise InputError(
                f"Bayes weights treat rows as independent and equally weighted, so their credible "
                f"intervals would be wrong with {design[0]}=. Use MAR(fit='mle')."
            )
        super().__init__(problem, min_rows)
        if (
            self.size > MAX_COEFFICIENTS
            or self.size * settings.chains * settings.draws > MAX_STORED
        ):
            raise InputError(
                f"The sampler takes up to {MAX_COEFFICIENTS:,} coefficients and {MAX_STORED:,} "
                f"stored numbers, and this model has {self.size:,} coefficients. Use fewer draws, "
                "a larger min_rows=, or MAR(fit='mle')."
            )
        self.settings = settings
        self._seed = check_seed(settings.seed)

    def fit(self, frequency: Floats, start: Propensity | None = None) -> "BayesFit":
        precision, point = self.settings.prior_sd**-2, self.settings.point
        mode = self.maximize(
            frequency, precision, start.mode if isinstance(start, BayesFit) else None
        )
        sampler = partial(self._sample, frequency, precision, mode)
        if point == "mode":  # the draws are then only for the tables, which resamples do not need
            return BayesFit(self, frequency, mode, mode, sampler)
        draws = sampler()
        gamma = draws.mean(axis=(0, 1)) if point == "mean" else np.median(draws, axis=(0, 1))
        if not np.isfinite(pattern_pass(self.layout, gamma, frequency, FLOOR, False)[0]):
            raise EstimationError(
                f"At the posterior {point}, a complete row has no probability of being complete. "
                "Use Bayes(point='mode'), a smaller prior_sd, or a larger min_rows."
            )
        return BayesFit(self, frequency, gamma, mode, lambda: draws)

    def _sample(self, frequency: Floats, precision: float, mode: Floats) -> Floats:
        def density(gamma: Floats) -> tuple[float, Floats]:
            value, score, _ = pattern_pass(self.layout, gamma, frequency, FLOOR, False)
            pull = precision * gamma
            return value - 0.5 * float(gamma @ pull), score - pull

        value, _, information = pattern_pass(self.layout, mode, frequency, FLOOR, True)
        if not np.isfinite(value):
            raise EstimationError(
                "A complete row has almost no probability of being complete. Use fewer terms with "
                "propensity=."
            )
        covariance = np.linalg.inv(information + precision * np.eye(self.size))
        return nuts.sample(
            density, mode, covariance, self.settings.chains, self.settings.draws, self._seed
        )


class BayesFit(PatternFit):
    def __init__(
        self,
        model: BayesModel,
        frequency: Floats,
        gamma: Floats,
        mode: Floats,
        sampler: Callable[[], Floats],
    ) -> None:
        super().__init__(model, frequency, gamma, model.settings.prior_sd**-2)
        self.mode, self._sampler, self._settings = mode, sampler, model.settings

    @cached_property
    def _draws(self) -> Floats:
        return self._sampler()

    def spread(self, multiplier: Floats, sweep: ReverseSweep) -> None:
        """The scores do not sum to zero here, so they are centred: the paper's equation 18."""
        super().spread(multiplier, sweep)
        score = pattern_pass(self.model.layout, self.parameters, self.frequency, 0.0, False)[1]
        sweep.influence -= (multiplier @ score / self.frequency.sum())[:, None]

    def models(self) -> Sequence[ModelTable]:
        return [
            replace(model, draws=self._draws[..., self.model.positions[g]])
            for g, model in enumerate(super().models())
        ]

    def review(self) -> None:
        draws = np.concatenate(
            [m.draws @ m.basis.unscale().T for m in self.models() if m.draws is not None], axis=2
        )
        worst, fewest = mixing.r_hat(draws).max(), mixing.effective_size(draws).min()
        settings = self._settings
        quality = f"largest R-hat {worst:.3f}, smallest effective size {fewest:,.0f}"
        note(
            f"Weights come from the constrained posterior's {settings.point} ({settings.chains} "
            f"chains of {settings.draws:,} draws; {quality})."
        )
        if not (worst <= LARGEST_R_HAT and fewest >= LEAST_EFFECTIVE_SIZE):
            warn(
                f"The chains mixed poorly ({quality}). Take more draws, or steady the rare "
                "patterns with a smaller Bayes(prior_sd=) or a larger min_rows=."
            )
