"""Faults in the data that imputation cannot mend, or that the user should know of."""

import numpy as np

from nonresponse.data.checks import absent_levels
from nonresponse.data.values import two_values
from nonresponse.errors import InputError
from nonresponse.findings import note, warn
from nonresponse.models.chained.model import ChainedModel
from nonresponse.prose import listing, plural

SPARE_ROWS = 10
"""Beyond its predictors, that a variable must be observed on to draw no warning."""

UNLIKE_PROPORTION = 0.02


def review(model: ChainedModel) -> None:
    _review_pairs(model)
    _review_sizes(model)
    _review_levels(model)
    entries = model.layout.entries
    if any(entries[j].parts for j in model.analysed) and not all(
        each.has_likelihood for each in model.outcome_models
    ):
        warn(
            "The strata are too small for a baseline hazard, so the imputations do not allow for "
            "the formula's interactions, which may be biased towards zero."
        )
    for each in model.incomplete:
        if each.groups is not None:
            count = plural(np.isnan(each.values).sum(), "value")
            note(f"{each.name} is constant within {each.groups.name}, and has {count} to impute.")


def _review_pairs(model: ChainedModel) -> None:
    entries = model.layout.entries
    for equation in (e for each in model.outcome_models for e in each.equations):
        names = frozenset[str]().union(*(entries[j].needs for j in equation.index))
        names |= entries[equation.outcome].needs
        for name in sorted(names):
            if others := sorted(names.intersection(model.apart.get(name, ()))):
                raise InputError(
                    f"{name} and {others[0]} are never observed together, so the data say nothing "
                    "of a model that has both. Leave one out."
                )
    if pairs := [f"{a} and {b}" for a, rest in model.apart.items() for b in rest if a < b]:
        warn(
            f"Never observed together: {listing(pairs, 3, '; ')}. They are imputed as independent "
            "given the other variables, which the data cannot check."
        )


def _review_sizes(model: ChainedModel) -> None:
    for each in model.outcome_models:
        needs = [model.layout.entries[equation.outcome].needs for equation in each.equations]
        rows, size = (
            sum(model.relations.observed(n).sum() for n in needs),
            len(each.equations[0].design),
        )
        if rows <= size:
            raise InputError(
                f"The model has {size:,} coefficients, but its outcome is observed on only "
                f"{plural(rows, 'row')}. Use fewer terms."
            )
    few = [
        f"{each.name} ({plural(rows, 'value')}, {plural(len(each.predictors), 'predictor')})"
        for each in model.incomplete
        if (rows := len(each.observed.values)) < len(each.predictors) + SPARE_ROWS
    ]
    if few:
        warn(
            f"Too few values are observed to learn the imputation model of {listing(few, 3)}, so "
            "it rests on its prior, which weakens associations.",
            "Leave out variables, or name fewer predictors with imputation=.",
        )


def _review_levels(model: ChainedModel) -> None:
    """A level in which a variable is never observed says nothing of that variable."""
    given, sample, entries = model.completion.given, model.completion.sample, model.layout.entries
    doubtful = [
        sample.variables[name]
        for name, variable in given.variables.items()
        if (variable.levels or two_values(variable.values))
        and (not given.n_complete or absent_levels(variable, given.complete))
    ]
    equations = [e for each in model.outcome_models for e in each.equations]
    for own in model.incomplete if doubtful else ():
        for other in doubtful:
            both = model.relations.observed([own.name, other.name])
            is_used = any(other.name in entries[j].needs for j in own.predictors)
            if not (is_used and (absent := absent_levels(other, both))):
                continue
            rows = np.isin(other.values, absent)
            fact = (
                f"{own.name} is never observed where {other.name} = "
                f"{listing(list(map(other.label, absent)))} ({plural(rows.sum(), 'row')})"
            )
            crossed = [
                entries[j].needs | entries[e.outcome].needs for e in equations for j in e.predictors
            ]
            if any({own.name, other.name} <= needs for needs in crossed) and not given.visits:
                raise InputError(
                    f"{fact}, so the data say nothing of the coefficients for that level. Merge it "
                    "with another, or leave those rows out."
                )
            (warn if rows.mean() > UNLIKE_PROPORTION else note)(
                f"{fact}, so it is imputed there as in the other levels."
            )
