"""One restricted maximum likelihood fit of chosen visits, and why a structure may have none."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.errors import EstimationError
from nonresponse.findings import note
from nonresponse.formula.rank import Span
from nonresponse.numerics import reml, reml_search
from nonresponse.numerics.covariance import STRUCTURES, structure
from nonresponse.prose import listing


@dataclass(frozen=True, eq=False)
class Layout:
    """A trial as arrays. `x` is (subjects, visits, coefficients), and NaN where missing, as is `y`.

    Each subject has the covariance matrix of their `group`. The rest is for messages: `visits`
    holds the labels of `time`, and `groups` phrases such as " where arm = drug".
    """

    x: Floats
    y: Floats
    group: Ints
    names: Sequence[str]
    time: str
    visits: Sequence[str]
    groups: Sequence[str]

    def named(self, visits: Sequence[int] | Ints, group: int = -1) -> str:
        labels = listing([self.visits[t] for t in visits], 12)
        return f"{self.time} = {labels}{self.groups[group] if group >= 0 else ''}"


class MixedModel:
    """The first of the `structures` that can be fitted to the visits `used`.

    The likelihood is of the residuals from least squares, whose coefficients are `origin`.
    """

    def __init__(
        self, layout: Layout, structures: Sequence[str], used: Bools, frequency: Floats
    ) -> None:
        self.layout, self.used = layout, used
        x, y = layout.x[used], layout.y[used]
        _check_rank(x, layout.names)
        self.origin = np.linalg.solve(x.T @ x, y @ x)
        residuals = np.where(used, layout.y - layout.x @ self.origin, 0.0)
        residuals *= np.abs(residuals).max(axis=0) > 1e-11 * np.abs(y).max()  # not mere rounding
        values = np.concatenate([layout.x, residuals[:, :, None]], axis=2)
        self.subjects = reml.Measures.of(values, used, layout.group, frequency)
        data, faults = self.subjects.compressed(), []
        for self.name in structures:
            try:
                self.fitted = self._fit(data)
                break
            except EstimationError as error:
                faults.append(str(error))
        else:
            simpler = "Name a simpler structure, or several to try in turn, as in covariance="
            raise EstimationError(
                f"{' '.join(faults)} {simpler}['unstructured', 'heterogeneous-toeplitz', 'ar1']; "
                "or leave out the visits at fault."
            )
        for fault in faults:
            note(fault)

    @property
    def title(self) -> str:
        return STRUCTURES[self.name]

    def coefficients(self, fitted: reml.Likelihood) -> Floats:
        return self.origin + fitted.beta

    def refit(self, frequency: Floats) -> reml.Likelihood:
        """With the same structure."""
        if frequency is self.subjects.weight:
            return self.fitted
        data = replace(self.subjects, weight=frequency, count=frequency).compressed()
        return self._fit(data, self.fitted.parameters)

    def without(self, subject: int) -> reml.Likelihood:
        with self._explained():
            return reml_search.refit(self.fitted.data.less(self.subjects, subject), self.fitted)

    def covariance_table(self) -> pd.DataFrame:
        """Each variance and covariance, with its model-based standard error."""
        fitted, layout, rows = self.fitted, self.layout, {}
        spread = np.linalg.inv(fitted.information)
        for h, (matrix, jacobian) in enumerate(zip(fitted.matrices, fitted.jacobians, strict=True)):
            own = spread[fitted.place(h), fitted.place(h)]
            errors = np.sqrt((np.tensordot(own, jacobian, 1) * jacobian).sum(axis=0))
            for s, t in zip(*np.tril_indices(len(matrix)), strict=True):
                first, second = layout.visits[int(t)], layout.visits[int(s)]
                name = f"var({first})" if s == t else f"cov({first}, {second})"
                rows[name + layout.groups[h]] = matrix[s, t], errors[s, t]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "std_error"])
        return table.rename_axis("term")

    def _fit(self, data: reml.Measures, start: Floats | None = None) -> reml.Likelihood:
        form = structure(self.name, len(self.layout.visits))
        for h, pairs in enumerate(data.pairs()):
            unknown = np.bincount(form.owner.ravel(), pairs.ravel())[form.owner] <= 0
            if unknown.any():
                alone = np.flatnonzero(unknown.diagonal())
                visits = alone if len(alone) else np.argwhere(unknown)[0]
                raise EstimationError(
                    f"The {self.title} covariance cannot be estimated: no subject is observed at "
                    f"{'' if len(alone) else 'both of '}{self.layout.named(visits, h)}."
                )
        with self._explained():
            return reml_search.fit(data, form, start)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except reml_search.NotConvergedError as fault:
            cause = "too few subjects inform"
            if fault.is_singular:
                cause = "the terms and the other visits predict exactly"
            raise EstimationError(
                f"The {self.title} covariance did not converge: {cause} the outcome at "
                f"{self.layout.named(fault.visits, fault.group)}."
            ) from None
        except np.linalg.LinAlgError:
            raise EstimationError("The subjects do not determine every coefficient.") from None


def _check_rank(x: Floats, names: Sequence[str]) -> None:
    every = np.arange(len(names))
    kept = Span(np.ascontiguousarray(x.T), len(x)).independent(every) if len(x) else every[:0]
    if len(kept) < len(names):
        lost = listing([names[j] for j in np.setdiff1d(every, kept)], 3)
        raise EstimationError(
            f"The visits that this method can use do not determine {lost}. Use fewer terms."
        )
