"""What is done with a fit afterwards, as R's lists, tables and text."""

import base64
import html
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from nonresponse.arrays import Floats
from nonresponse.data.frame import Frame
from nonresponse.faces import comparison
from nonresponse.faces.checks import Diagnostics
from nonresponse.faces.fit import Fit
from nonresponse.faces.inference import Contrast, resampled_of
from nonresponse.postestimation.contrast import Contrasts
from nonresponse.postestimation.contrast import contrast as contrast_of
from nonresponse.postestimation.diagnostics.checks import Checks
from nonresponse.postestimation.survival import SurvivalCurves
from nonresponse.r.figures import figures
from nonresponse.r.hypotheses import Hypotheses
from nonresponse.r.names import Names
from nonresponse.r.results import design_of, estimates
from nonresponse.rcall.convert import matrix
from nonresponse.result import Result
from nonresponse.targets.protocols import HasMargins

_MARKUP = re.compile(r"<style.*?</style>|(?<=>)([^<>]+)(?=<)|(?<=svg\+xml;base64,)([\w+/=]+)", re.S)


def contrast(fit: Result, names: Names, hypothesis: Hypotheses, alpha: float) -> dict[str, Any]:
    return contrasts(contrast_of(fit, hypothesis.of(fit.estimates, names)), names, alpha)


def contrasts(found: Contrasts, names: Names, alpha: float) -> dict[str, Any]:
    test = {"statistic": found.statistic, "df": found.df, "p_value": found.pvalue}
    return {
        **estimates(found.estimates, names.text),
        "text": names.summary(Contrast(found).summary(alpha)),
        "tests_zero": True,
        "test": {**test, "denominator_df": found.denominator_df},
    }


def profile(fit: Result, names: Names, alpha: float) -> Floats:
    return Fit(fit).conf_int(alpha, "profile").to_numpy()


def margins(fit: Result, names: Names, alpha: float, **options: Any) -> dict[str, Any]:
    found, rows = Fit(fit).margins(**options), None
    if isinstance(fit.target, HasMargins):
        rows = matrix(found.coefficients.rename(columns=names.term))
    return {
        "text": names.summary(found.summary(alpha)),
        "table": names.table(found.tidy(alpha=alpha)),
        "means": len(found.means()),
        "coefficients": rows,
    }


def curves(fit: Result, names: Names, alpha: float, **options: Any) -> dict[str, Any]:
    found = Fit(fit).survival(**options)
    parts = {"table": found.tidy} | {
        name: getattr(found, name)
        for name in ("medians", "restricted_means", "differences", "curves")
    }
    tables = {name: names.table(table(alpha=alpha)) for name, table in parts.items()}
    return {"text": names.summary(found.summary(alpha)), **tables}


def steps(fit: Result, names: Names, alpha: float, data: Frame | None = None) -> Any:
    return names.table(SurvivalCurves(fit, data, 0).steps(alpha))


def bootstrap(fit: Result, names: Names, **options: Any) -> dict[str, Any]:
    found = Fit(fit).bootstrap(**options)
    drawn = resampled_of(found)
    return {
        **estimates(drawn, names.term, design_of(fit)),
        "text": names.summary(found.summary()),
        "tests_zero": fit.target.tests_zero,
        "replicates": found.replicates.to_numpy(),
        "p_values": drawn.pvalues,
        "interval": drawn.kind,
        "bias": drawn.bias,
        "acceleration": drawn.acceleration,
        "failures": found.failures,
        "seed": found.seed,
    }


def compare(
    fit: Result, names: Names, alpha: float, choices: Any = None, contrast: Hypotheses | None = None
) -> dict[str, Any]:
    hypothesis = contrast.of(fit.estimates, names) if contrast else None
    found = comparison.compare(Fit(fit), choices, progress=False, contrast=hypothesis)
    table = names.table(found.tidy(alpha=alpha).astype({"reason": "string"}))
    return {"text": names.summary(found.summary(alpha)), "table": table}


def sensitivity(
    fit: Result,
    names: Names,
    terms: Sequence[str] | None = None,
    contrast: Hypotheses | None = None,
    **options: Any,
) -> dict[str, Any]:
    chosen = None if terms is None else list(map(names.original, terms))
    hypothesis = contrast.of(fit.estimates, names) if contrast else None
    found = Fit(fit).sensitivity(terms=chosen, progress=False, contrast=hypothesis, **options)
    return {
        "text": names.summary(found.summary()),
        "table": names.table(found.tidy()),
        "tipping_points": names.table(found.tipping_points),
    }


def diagnostics(fit: Result, names: Names) -> dict[str, Any]:
    found = Diagnostics(checks := Checks(fit))
    tables = ("weights", "balance", "overlap", "tests", "influential", "imputed", "findings")
    renamed = {name: names.table(getattr(found, name)) for name in tables}
    models = {
        names.text(name): table.rename(index=names.coefficient).reset_index()
        for name, table in fit.models.items()
    }
    text = names.summary(found.summary())
    return {"text": text, **renamed, "models": models, "figures": figures(checks, names) or None}


def report(fit: Result, names: Names, terms: Sequence[str] | None = None, **options: Any) -> None:
    chosen = None if terms is None else list(map(names.original, terms))
    path = Fit(fit).report(terms=chosen, progress=False, **options)
    path.write_text(_reworded(path.read_text("utf-8"), names.text), "utf-8", "replace")


def _reworded(markup: str, reword: Callable[[str], str]) -> str:
    """The text of a page, and of the figures in it. It stays text."""
    return _MARKUP.sub(partial(_piece, reword), markup)


def _piece(reword: Callable[[str], str], match: re.Match[str]) -> str:
    text, figure = match.groups()
    if figure:
        svg = _reworded(base64.b64decode(figure).decode(), reword)
        return base64.b64encode(svg.encode()).decode()
    if text and (new := reword(old := html.unescape(text))) != old:
        return html.escape(new)
    return match[0]
