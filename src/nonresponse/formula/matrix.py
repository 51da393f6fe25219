"""Lay out the columns of a model, and multiply their factors out."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.limits import MAX_COEFFICIENTS, MAX_VALUES
from nonresponse.data.values import positions
from nonresponse.errors import InputError
from nonresponse.formula.columns import Column, Columns, Factor, Parts
from nonresponse.formula.factors import Coded, Evaluated
from nonresponse.numerics.threads import each

CONSTANT = 1e-13
"""A column that varies by less than this proportion of its mean varies only by rounding."""


INTERCEPT = Column("Intercept", "1", (), frozenset())


def planned(columns: Columns) -> list[Column]:
    return list(map(Column, columns.names, columns.terms, columns.parts, columns.needs))


def lay_out(terms: Iterable[Sequence[Evaluated]], intercept: bool) -> list[Column]:
    """The columns of these terms, by rising degree, coded so that none is redundant by design.

    A categorical factor spans a constant and its contrasts, so a term spans one piece for each
    subset of its categorical factors. Each term keeps the pieces that no earlier term had.
    """
    plan = [INTERCEPT] if intercept else []
    spanned: set[frozenset[Evaluated]] = {frozenset()} if intercept else set()
    for term in sorted(terms, key=len):
        if len(term) == 1 and frozenset() in spanned:  # the usual case, made once for each factor
            if (alone := frozenset(term)) not in spanned:
                spanned.add(alone)
                plan += _main_effect(term[0])
                _check_size(term[0].name, len(plan))
            continue
        choices = [((f,), ()) if f.spans_intercept else ((f,),) for f in term]
        pieces = [frozenset(itertools.chain(*chosen)) for chosen in itertools.product(*choices)]
        fresh = [{f: f.spans_intercept for f in p} for p in pieces if p not in spanned]
        spanned.update(pieces)
        title = ":".join(factor.name for factor in term)
        for piece in _merge(fresh):
            coded = [f.coded("reduced" if piece[f] else "full") for f in term if f in piece]
            plan += products(title, coded, len(plan))
    return plan


def products(term: str, coded: Sequence[Coded], before: int = 0) -> list[Column]:
    """Every product of one column from each factor, the first factor varying fastest."""
    _check_size(term, before + math.prod(len(c.names) for c in coded))
    needs = frozenset().union(*(c.factor.variables for c in coded))
    names, parts = [""], list[Parts]([()])
    for c in coded:
        names = [f"{left}:{name}" for name in c.names for left in names]
        parts = [(*left, (c.factor, c.first + j)) for j in range(len(c.names)) for left in parts]
    return [Column(name[1:], term, part, needs) for name, part in zip(names, parts, strict=True)]


def build(plan: Sequence[Column], rows: int, weight: Floats | None = None) -> Columns:
    """Compute the columns. Given the `weight` of the first rows, standardise on those."""
    if len(plan) * rows > MAX_VALUES:
        raise InputError(
            f"The model needs {len(plan):,} columns of {rows:,} rows, and the limit is "
            f"{MAX_VALUES:,} values. Use fewer terms, or collapse equal rows with counts=."
        )
    values = multiply([column.parts for column in plan], rows, lambda factor: factor.values)
    center, scale = np.zeros(len(plan)), np.ones(len(plan))
    if weight is not None:
        proportion, centred = weight / weight.sum(), bool(plan) and not plan[0].parts

        def standardize(j: int) -> None:
            center[j], scale[j] = _standardize(plan[j].name, values[j], proportion, centred)

        each(standardize, range(int(centred), len(plan)))
    names, terms, parts, needs = zip(*plan, strict=True) if plan else ((), (), (), ())
    return Columns(names, terms, parts, needs, values, center, scale, weight)


def multiply(parts: Sequence[Parts], rows: int, values_of: Callable[[Factor], Floats]) -> Floats:
    """The product of each set of parts, where `values_of` gives a factor's values."""
    out = np.empty((len(parts), rows))
    codes: dict[Factor, Ints] = {}

    def part(factor: Factor, j: int) -> Floats:
        if factor.coding is None:
            values = values_of(factor)
            return np.asarray(values[min(j, len(values) - 1)])  # one row of NaN if all missing
        if factor not in codes:
            codes[factor] = positions(values_of(factor)[0], len(factor.coding))
        return np.append(factor.coding[:, j], np.nan).take(codes[factor])

    def fill(k: int) -> None:
        out[k] = part(*parts[k][0]) if parts[k] else 1.0
        for factor, j in parts[k][1:]:
            out[k] *= part(factor, j)

    each(fill, range(len(parts)))
    return out


def _main_effect(factor: Evaluated) -> list[Column]:
    if factor.main_effect is None:
        factor.main_effect = products(factor.name, [factor.coded("reduced")])
    return factor.main_effect


def _check_size(term: str, size: int) -> None:
    if size > MAX_COEFFICIENTS:
        raise InputError(
            f"With {term} the model has {size:,} coefficients, and the limit is "
            f"{MAX_COEFFICIENTS:,}. Use fewer terms, or merge levels."
        )


def _standardize(name: str, column: Floats, weight: Floats, centred: bool) -> tuple[float, float]:
    """In place, by the mean and the spread of the values observed on the first rows."""
    rows: slice | Bools = slice(len(weight))
    mean = float(column[rows] @ weight)
    if math.isnan(mean) and len(weight) == len(column):
        rows = ~np.isnan(column)
        if not rows.any():
            return 0.0, 1.0
        weight = weight[rows] / weight[rows].sum()
        mean = float(column[rows] @ weight)
    if centred:
        column -= mean
    deviations = column[rows] if centred else column[rows] - mean
    spread = math.sqrt(np.einsum("i,i,i->", deviations, deviations, weight))
    if not math.isfinite(spread):
        raise InputError(f"{name} has values too large to square. Rescale it.")
    scale = 1.0
    # Summing many rows rounds more than one value does, so a doubtful column is looked at again.
    if spread > 1e-8 * abs(mean) or np.ptp(column[rows]) > CONSTANT * abs(mean):
        scale = spread if centred else math.hypot(mean, spread)
        column *= 1 / scale
    return mean if centred else 0.0, scale


def _merge(pieces: list[dict[Evaluated, bool]]) -> list[dict[Evaluated, bool]]:
    """Join a piece P to a piece P:g with g reduced, making P:g with all of g's levels.

    A piece maps each of its factors to whether it is reduced. The order is formulaic's.
    """
    if len(pieces) < 2:
        return pieces
    merged: list[dict[Evaluated, bool]] = []
    for piece in sorted(pieces, key=len):
        for other in merged:
            extra = piece.items() - other.items()
            if len(piece) == len(other) + 1 and len(extra) == 1:
                factor, reduced = extra.pop()
                if reduced:
                    rest = [kept for kept in merged if kept is not other]
                    merged = _merge([*rest, {**piece, factor: False}])
                    break
        else:
            merged.append(piece)
    return merged
