"""Conditions on rows, such as "sex == 1 & age > 50"."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.frame import Frame
from nonresponse.data.prepare import build_sample
from nonresponse.data.sample import Sample
from nonresponse.data.values import is_boolean, is_indicator
from nonresponse.errors import InputError
from nonresponse.findings import collect
from nonresponse.formula import syntax
from nonresponse.formula.columns import Columns
from nonresponse.formula.encode import encode_outcomes
from nonresponse.formula.terms import Terms, parse_terms


def parse_condition(text: object, frame: Frame, scope: Mapping[str, Any], argument: str) -> Terms:
    """As one term."""
    if not isinstance(text, str) or not text.strip():
        raise InputError(
            f'{argument}= takes a condition as text, such as "age > 50", or the name of a yes/no '
            f"column, and was given {type(text).__name__} {repr(text)[:40]}."
        )
    is_name = text in frame or syntax.is_name(syntax.mask(text.strip(), frame))
    terms = parse_terms(text if is_name else f"I({text.strip()})", frame, scope, (), argument)
    if len(terms.factors) != 1:
        raise InputError(f"{argument}={text!r} must be one condition. Join several with & or |.")
    return terms


def encode_condition(sample: Sample, condition: Terms, argument: str) -> Columns:
    """One column: 1 where it holds, 0 where it does not, and NaN where that is not known."""
    found = encode_outcomes(sample, condition)
    if not (all(map(is_boolean, found.levels.values())) and is_indicator(found.columns.values[0])):
        variable = sample.variables[condition.variables[0]]
        example = variable.levels[0] if variable.levels else float(np.nanmin(variable.values))
        raise InputError(
            f"{argument}= must be true or false for each row, and {condition.factors[0].name} is "
            f"not. Compare it with a value, as in {variable.name} == {example!r}."
        )
    return found.columns


def condition_on(frame: Frame, condition: Terms, argument: str) -> Floats:
    """That column, in the frame's own order."""
    with collect():  # the analysis will say the same again
        sample = build_sample(frame, condition.variables)
        return encode_condition(sample, condition, argument).values[0, np.argsort(sample.order)]
