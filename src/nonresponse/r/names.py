"""Our names for terms, such as `g[T.b]` and `Intercept`, as R writes them: `gb`, `(Intercept)`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from nonresponse.data.values import is_boolean
from nonresponse.formula.factors import Evaluated
from nonresponse.registry import TARGETS
from nonresponse.reporting.display.blocks import Block, Heading, Paragraph
from nonresponse.reporting.display.summary import Summary, blocks_of
from nonresponse.result import Result

_AROUND_A_PIECE = r"(?:^|(?<=[: ]))", r"(?=$|[:, =[])"
_AROUND_A_PHRASE = r"(?:(?<![\w.])|(?==))", r"(?:(?<=\W)|(?!\w))"
_COLLECTION = re.compile(
    r"\b(exclude|choices|times|values|terms|by|na_values|models|shift|tilt)=([\[{])([^][{}]*)[]}]"
)
_SYNTACTIC = re.compile(r"([^\W\d_]|\.(?!\d))[\w.]*")
_FUNCTIONS = (
    *(name for name in TARGETS if name not in ("mean", "quantile", "solve")),
    *(
        "margins",
        "diagnostics",
        "bootstrap",
        "compare",
        "sensitivity",
        "contrast",
        "impute",
        "pool",
    ),
)
_ADVICE = {
    "nr.MAR(": "mar(",
    "MAR(": "mar(",
    "CovariateMNAR": "covariate_mnar()",
    "DiscreteChoice": "discrete_choice()",
    "NoSelfCensoring": "no_self_censoring()",
    "nr.CCMV(": "ccmv(",
    "nr.Bayes(": "bayes(",
    "Bayes(": "bayes(",
    "ReferenceBased(": "reference_based(",
    "nr.MI(": "mi(",
    "MI(": "mi(",
    "fit.survival()": "nr_curves()",
    "survival() with rows": "nr_curves() with rows",
    "curves, survival()": "curves, nr_curves()",
    "survival() needs a fit": "nr_curves() needs a fit",
    "survival() needs at": "nr_curves() needs at",
    "impute(data, analysis=fit)": "nr_impute(data, analysis = fit)",
    "are in params": "are in coef()",
    "cov_params()": "vcov()",
    "refit(": "update(",
    "=False": "=FALSE",
    **{f"{prefix}{name}()": f"nr_{name}()" for name in _FUNCTIONS for prefix in ("", "nr.")},
    "method=None": "method = NULL",
    "event: True": "event: TRUE",
    "= True": "= TRUE",
    "=True": "=TRUE",
    "None or NaN": "NA",
    "to NaN": "to NA",
    "with NaN": "with NA",
    "or None": "or NULL",
    "fit.models": "nr_diagnostics(fit)$models",
    'compare(fit, ["mice"])': 'nr_compare(fit, "mice")',
}
"""What messages tell a user to type."""


class Names:
    """`labels` has R's text for what R evaluates, and `written` that of whole formulas.

    `term` renames one of the fit's parameters, `coefficient` a column of any model matrix, and
    `text` whatever a sentence mentions.
    """

    def __init__(
        self, labels: Mapping[str, str], written: Mapping[str, str], fit: Result | None = None
    ) -> None:
        self._terms: dict[str, str] = {}
        self._labels = labels
        pieces = dict(labels) if fit is None else _pieces(fit, labels)
        self.coefficient = self.term = _replacer(pieces, *_AROUND_A_PIECE)
        cells = {} if fit is None else _cells(fit, labels)
        if fit is not None:
            if not fit.call.target.has_coefficients:
                pieces = {**labels, **cells}
                self.term = _replacer(pieces, *_AROUND_A_PIECE)
            self._terms = {name: self.term(name) for name in fit.estimates.names}
        # A bare name in a sentence is the variable, and not one of its coefficients.
        coded = {old: new for old, new in pieces.items() if old.endswith("]") or old == "Intercept"}
        self._phrases = {**_ADVICE, **labels, **coded, **cells, **written}
        self._in_r = _replacer(self._phrases, *_AROUND_A_PHRASE)

    def text(self, text: str) -> str:
        return _COLLECTION.sub(_collection, self._in_r(text))

    def factor(self, name: str) -> str:
        """As R labels it in a formula's terms."""
        return self._labels.get(name) or _backticked(name)

    def expression(self, text: str) -> str:
        """Arithmetic in R's names for the terms, in ours. `text` then gives it back."""
        ours = {new: f"`{old}`" for old, new in self._terms.items()}
        ours |= {f"`{new}`": old for new, old in ours.items()}
        written = _replacer(ours, r"(?<![\w.`])", r"(?![\w.`])")(text)
        self._phrases[written] = text
        self._in_r = _replacer(self._phrases, *_AROUND_A_PHRASE)
        return written

    def original(self, term: str) -> str:
        """Our name for the term that R calls this."""
        return next((old for old, new in self._terms.items() if new == term), term)

    def table(self, table: pd.DataFrame) -> pd.DataFrame:
        """With R's names in its text."""
        table = table.copy()
        for name, column in table.items():
            if pd.api.types.infer_dtype(column) == "string":
                table[name] = column.map(self._cell, na_action="ignore")
        return table

    def summary(self, summary: Summary) -> str:
        return str(Summary([self._block(block) for block in blocks_of(summary)]))

    def _cell(self, text: str) -> str:
        return self._terms[text] if text in self._terms else self.text(text)

    def _block(self, block: Block) -> Block:
        if isinstance(block, Heading | Paragraph):
            return replace(block, text=self.text(block.text))
        columns = [[self._cell(cell) for cell in column] for column in block.columns]
        return replace(block, columns=columns, caption=self._cell(block.caption))


def _replacer(table: Mapping[str, str], before: str, after: str) -> Callable[[str], str]:
    """Replaces the table's keys in one pass, the longest first."""
    if not table:
        return str
    keys = "|".join(map(re.escape, sorted(table, key=len, reverse=True)))
    return partial(re.compile(f"{before}(?:{keys}){after}").sub, lambda match: table[match[0]])


def _collection(match: re.Match[str]) -> str:
    """An argument's list or dict, as a vector."""
    argument, bracket, items = match.groups()
    return f"{argument} = c({items.replace(': ', ' = ') if bracket == '{' else items})"


def _backticked(name: str) -> str:
    if _SYNTACTIC.fullmatch(name):
        return name
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"


def _factors(fit: Result) -> list[Evaluated]:
    model, sample = fit.unwrapped
    samples = fit.sample, sample, getattr(model, "long", sample)
    cached = [found for each in samples for found in each.cache.values()]
    return [found for found in cached if isinstance(found, Evaluated)]


def _pieces(fit: Result, labels: Mapping[str, str]) -> dict[str, str]:
    """R's name for each column of each factor of a model matrix."""
    pieces = {"Intercept": "(Intercept)"}
    for factor in _factors(fit):
        name = label = factor.name
        if name in labels:
            label = labels[name]
        elif factor.learned.expression.source is None:
            label = _backticked(name)
        pieces[name] = label + "TRUE" * is_boolean(factor.levels)
        levels = {str(level): _level(level) for level in factor.levels or ()}
        for coded in factor.codings.values():
            for column in set(coded.names) - {name}:
                field = column[len(name) + 1 : -1]
                if field not in levels and field.removeprefix("T.") in levels:
                    field = field.removeprefix("T.")
                is_alone = len(factor.result.fields or ()) == 1
                pieces[column] = label + ("" if is_alone else levels.get(field, field))
    return pieces


def _cells(fit: Result, labels: Mapping[str, str]) -> dict[str, str]:
    """R's spelling of the logical levels in a table or a group."""
    return {
        f"{factor.name}={level}": f"{labels.get(factor.name, factor.name)}={_level(level)}"
        for factor in _factors(fit)
        if is_boolean(factor.levels)
        for level in (False, True)
    }


def _level(level: object) -> str:
    return str(level).upper() if isinstance(level, bool) else str(level)
