"""The meaning of each label that a report uses."""

from collections.abc import Iterable

from nonresponse.postestimation.comparison import Compared
from nonresponse.reporting.display.blocks import Block, Paragraph, Table

_HEADINGS = {
    "Across analyses": "The least and the greatest estimate in the comparison of assumptions.",
    "Tilt": "The log odds ratio of being missing, for each unit of the missing value itself.",
    "Odds ratio": "How much a standard deviation or a level of a variable multiplies the odds that "
    "it is missing. At 1, the fit's own assumption holds.",
    "Shift": "What is added to each imputed value, in the variable's own units.",
    "Exp(estimate)": "The exponential of a coefficient: an odds, rate or hazard ratio.",
    "FMI": "The fraction of missing information: the part of an estimate's variance that is due "
    "to the missing values.",
    "R-hat": "The spread between chains against that within them. Near 1, they have mixed.",
    "Effective n": "The number of equally weighted rows that would be as precise.",
    "Outside": "The pattern's rows that lie outside the range of the complete rows on a variable.",
    "Distant": "The pattern's rows that are further from the centre of the complete rows than "
    "nearly all of those are.",
    "Stand-ins": "The effective number of complete rows that stand for the pattern.",
    "SD before": "The largest difference in means between the pattern and the complete rows, in "
    "standard deviations, before weighting.",
    "SD after": "The same difference, after weighting.",
    "In SEs": "The change in the estimate without that row, in standard errors.",
}


def glossary(blocks: Iterable[Block], comparison: Compared | None) -> list[Block]:
    used = {each[0] for block in blocks if isinstance(block, Table) for each in block.columns}
    meanings = {label: text for label, text in _HEADINGS.items() if label in used}
    results = comparison.results if comparison else {}
    for label, each in results.items():
        assumed = "" if each.is_ordinary else f", assuming {each.call.assumption.title}"
        meanings[label] = f"{each.description.name}{assumed}."
    for plan in comparison.plans if comparison else ():
        if plan.label in results:
            meanings.setdefault(plan.method, f"{results[plan.label].description.name}.")
    return [Paragraph(label, meanings[label]) for label in sorted(meanings, key=str.casefold)]
