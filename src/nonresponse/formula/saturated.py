"""Saturated working models: an indicator for each cell of a pattern's observed variables."""

import numpy as np

from nonresponse.arrays import Bools
from nonresponse.data.checks import count_rows
from nonresponse.data.limits import MAX_CELLS, MAX_DISCRETE_VALUES
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError
from nonresponse.formula.columns import Column
from nonresponse.formula.encode import cell_column
from nonresponse.formula.expression import Expression
from nonresponse.formula.factors import Evaluated, evaluate
from nonresponse.formula.matrix import INTERCEPT
from nonresponse.prose import listing


class Table:
    """The cells that occur on the rows where every variable outside `missing` is observed."""

    def __init__(self, sample: Sample, missing: frozenset[str], argument: str) -> None:
        self._sample, self._argument = sample, argument
        self._factors = [self._factor(name) for name in sample.variables if name not in missing]
        observed = [p.rows for p in sample.patterns if p.missing <= missing]
        self._rows = np.concatenate(
            [np.arange(r.start, r.stop) for r in (sample.complete, *observed)]
        )
        self._cell = first = np.zeros(len(self._rows), dtype=np.intp)
        for factor in self._factors:
            level = factor.result.values[0, self._rows].astype(np.intp)
            code = self._cell * len(factor.levels or ()) + level
            _, first, self._cell = np.unique(code, return_index=True, return_inverse=True)
        self._examples = self._rows[first if self._factors else slice(1)]

    def __len__(self) -> int:
        return len(self._examples)

    def plan(self) -> list[Column]:
        """An intercept, which stands for the first cell, and an indicator for each other one."""
        sample, names = self._sample, [factor.name for factor in self._factors]
        if len(self) > MAX_CELLS:
            raise InputError(
                f'{self._argument}="saturated" needs {len(self):,} cells for {listing(names)}, and '
                f"the limit is {MAX_CELLS:,}. Give a formula with fewer interactions."
            )
        sample.requirements.check_cells(sample, self._argument, self._examples, self._describe)
        return [INTERCEPT, *map(self._column, self._examples[1:])]

    def _describe(self, cells: Bools) -> tuple[list[str], float]:
        counts = self._sample.design.counts
        rows = count_rows(cells[self._cell], None if counts is None else counts[self._rows])
        return [self._column(row).name for row in self._examples[cells]], rows

    def _column(self, row: int) -> Column:
        return cell_column(self._factors, [int(f.result.values[0, row]) for f in self._factors])

    def _factor(self, name: str) -> Evaluated:
        factor = evaluate(self._sample, Expression.column(name), categorical=True)
        size = len(factor.levels or ())
        if self._sample.variables[name].levels is None and size > MAX_DISCRETE_VALUES:
            raise InputError(
                f'{self._argument}="saturated" needs categorical variables, but {name} is '
                f"continuous, with {size:,} values. Give a formula, or make {name} categorical."
            )
        return factor
