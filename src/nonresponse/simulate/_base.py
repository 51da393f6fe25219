"""What every design returns, and the steps that designs share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.errors import InputError

Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None


@dataclass(frozen=True, eq=False, repr=False)
class Simulated:
    """One sample from a design.

    Attributes
    ----------
    data
        What an analyst would see, with NaN for missing values.
    full
        The same rows before any value was deleted.
    truth
        The population values, indexed like the `params` of the fit.
    formula
        For `glm` if it has a "~", and otherwise for `mean`. That of `trial` is for `mmrm`.
    family
        The family for `glm`; None for a mean.
    auxiliary
        The variables outside the formula that the design's assumption needs, if any.

    Examples
    --------
    >>> import nonresponse as nr
    >>> sample = nr.simulate.nonmonotone(1000, seed=0)
    >>> print(sample.formula, sample.full.isna().any().any())
    Y ~ A + C1 + C2 False
    """

    data: pd.DataFrame
    full: pd.DataFrame
    truth: "pd.Series[float]"
    formula: str
    family: str | None = None
    auxiliary: str | None = None

    def __repr__(self) -> str:
        complete = self.data.notna().all(axis=1).sum()
        return f"<Simulated {self.formula!r}: {len(self.data):,} rows, {complete:,} complete>"


def check_count(argument: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{argument}={value!r} must be a whole number, at least 1.")


def generator(n: int, seed: Seed) -> np.random.Generator:
    """The random numbers for a sample of `n` rows, once both arguments are checked."""
    check_count("n", n)
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed={seed!r} must be a whole number from 0 up, a NumPy Generator or None."
        ) from None


def normal(rng: np.random.Generator, n: int, covariance: Floats) -> Floats:
    """Shape (variables, n). A Cholesky factor, being unique, gives every platform the same draw."""
    return np.asarray(np.linalg.cholesky(covariance) @ rng.standard_normal((len(covariance), n)))


def draw_pattern(rng: np.random.Generator, probabilities: Sequence[Floats]) -> Ints:
    """Pattern r + 1 with probability `probabilities[r]`, and the complete pattern, 0, otherwise.

    Where a row's probabilities add to more than 1 they are rescaled, and it is never complete.
    """
    edges = np.cumsum(probabilities, axis=0)
    draw = rng.random(edges.shape[1]) * np.maximum(edges[-1], 1)
    return np.asarray(((draw >= edges).sum(axis=0) + 1) % (len(edges) + 1))


def missing_in(pattern: Ints, patterns: Sequence[Sequence[str]]) -> dict[str, Bools]:
    """Where each variable is missing, if pattern r has the variables `patterns[r]` missing."""
    names = {name for names in patterns for name in names}
    return {name: np.array([name in names for names in patterns])[pattern] for name in names}


def assemble(
    values: Mapping[str, Floats | Bools],
    missing: Mapping[str, Bools],
    truth: Mapping[str, float],
    formula: str,
    *,
    family: str | None = None,
    auxiliary: str | None = None,
) -> Simulated:
    full = {name: column.astype(float) for name, column in values.items()}
    data = full | {name: np.where(missing[name], np.nan, full[name]) for name in missing}
    series = pd.Series(truth, dtype=float, name="truth")
    return Simulated(pd.DataFrame(data), pd.DataFrame(full), series, formula, family, auxiliary)
