"""A joint Wald test for each term of a regression.

A term is tested after all the others except those that contain it: the type II tests of Fox and
Weisberg's `Anova`. They do not depend on how factors are coded, or on where a number has its zero.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nonresponse.errors import InputError
from nonresponse.formula.columns import Column
from nonresponse.numerics.linear import whitener
from nonresponse.postestimation.contrast import contrast
from nonresponse.result import Result


def anova(result: Result) -> pd.DataFrame:
    columns = result.target.multiplies
    if not (terms := term_positions(columns)):
        raise InputError(
            "anova() tests the terms of a regression, and this fit has none. Use contrast(), or to "
            "compare survival curves, survival()."
        )
    factors = {
        term: {factor.name for j in own for factor, _ in getattr(columns[j], "parts", ())}
        for term, own in terms.items()
    }
    covariance, identity, rows = result.estimates.covariance, np.eye(len(columns)), []
    for term, own in terms.items():
        above = [j for other in terms if factors[other] > factors[term] for j in terms[other]]
        hypothesis = identity[own]
        if above:
            white = whitener(covariance[np.ix_(above, above)])
            hypothesis[:, above] = -covariance[np.ix_(own, above)] @ white.T @ white
        test = contrast(result, hypothesis)
        rows.append((term, test.statistic, test.df, test.denominator_df, test.pvalue))
    return pd.DataFrame(rows, columns=["term", "statistic", "df", "denominator_df", "p_value"])


def term_positions(columns: Sequence[Column | None]) -> dict[str, list[int]]:
    """The coefficients of each term but the intercept."""
    terms: dict[str, list[int]] = {}
    for j, column in enumerate(columns):
        if column is not None and column.parts:
            terms.setdefault(column.term, []).append(j)
    return terms
