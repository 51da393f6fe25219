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
