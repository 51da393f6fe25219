"""The settings of multiple imputation."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral

from nonresponse.errors import InputError, check_choice, check_seed

MODELS = ("odds-ratio", "normal", "pmm")
MOST_IMPUTATIONS = 10_000


@dataclass(frozen=True)
class MI:
    """Multiple imputation that agrees with the analysis model. Give it as `method=`.

    `method="mi"` stands for `MI()`. The assumption's `imputation=` sets the predictors.

    Parameters
    ----------
    m
        The number of imputations. By default at least 20, and more until each estimate's Monte
        Carlo error is below a tenth of its standard error, up to 200.
    seed
        The result depends on the seed, and not on the number of threads. None draws a fresh one.
    models
        For any variable, "odds-ratio" (which draws observed values), "normal" (which can reach
        beyond them) or "pmm" (predictive mean matching); or one of these for all numbers. By
        default a number is normal if that fits, and all else has the odds-ratio model.

    References
    ----------
    Bartlett JW, Seaman SR, White IR, Carpenter JR (2015). Multiple imputation of covariates by
    fully conditional specification: accommodating the substantive model. Statistical Methods in
    Medical Research 24, 462-487.

    Chen HY, Xie H, Qian Y (2011). Multiple imputation for missing values through conditional
    semiparametric odds ratio models. Biometrics 67, 799-809.

    Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley, New York.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> method = nr.MI(m=40, seed=1, models={"wt82_71": "normal"})
    >>> fit = nr.glm("wt82_71 ~ qsmk + age + income", data, method=method)
    >>> print(f"{fit.params['qsmk']:.0f}")
    3
    """

    m: int | None = None
    seed: int | None = 0
    models: str | Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        m = self.m
        if m is not None and not (isinstance(m, Integral) and 2 <= m <= MOST_IMPUTATIONS):
            raise InputError(
                f"m={m!r} must be a whole number of imputations, from 2 to {MOST_IMPUTATIONS:,}."
            )
        object.__setattr__(self, "seed", check_seed(self.seed))
        if self.models is not None:
            for kind in self.models.values() if isinstance(self.models, Mapping) else [self.models]:
                check_choice("models", kind, MODELS)
