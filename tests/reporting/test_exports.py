"""The report and the exports hold the fit's numbers, and keep the user's text as text."""

import base64
import pickle
import re
from html import unescape

import pandas as pd
import pytest

import nonresponse as nr
from support.frames import study

LEVELS = {"a": "=1+1", "b": "<script>alert(1)</script>", "c": r"\input{x}|$5 & 50%$_"}


@pytest.fixture(scope="module")
def fit():
    data = study().assign(g=lambda d: d["g"].map(LEVELS))
    return nr.glm("y ~ 0 + g", data, auxiliary="z", assume="ccmv")


def test_names_stay_text(fit):
    summary = pickle.loads(pickle.dumps(fit.summary()))
    assert "<script>" not in fit._repr_html_()
    assert LEVELS["b"] in unescape(fit._repr_html_())
    assert r"\textbackslash{}input\{x\}\textbar{}\$5 \& 50\%\$\_" in summary.to_latex()
    rows = summary.to_markdown(tables_only=True).splitlines()
    assert {len(re.findall(r"(?<!\\)\|", row)) for row in rows} == {8}  # 7 columns
    assert "<script>" not in summary.to_markdown()


def test_latex_spells_out_the_symbols_that_pdflatex_does_not_know():
    data = pd.DataFrame({"band": ["≤64", "≥65", "Δβ é"] * 10})
    text = nr.proportions("band", data).summary().to_latex()
    assert r"\ensuremath{\leq}64" in text
    assert r"\ensuremath{\geq}65" in text
    assert r"\ensuremath{\Delta}\ensuremath{\beta} é" in text


def test_exports_hold_the_estimates(fit):
    for text in fit._repr_html_(), fit.summary().to_latex(), fit.summary().to_markdown():
        assert all(f"{value:.3f}" in text for value in fit.params)


def test_the_report(fit, tmp_path):
    term = f"g[{LEVELS['b']}]"
    null = fit.conf_int().loc[term, 1] + 0.02
    options = {"choices": ["cc", "ccmv", "no-self-censoring"], "sensitivity": "y", "terms": term}
    page = fit.report(tmp_path / "page.html", null=null, **options).read_text(encoding="utf-8")
    assert "<script" not in page
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(link.startswith(("#", "data:image/svg+xml;base64,")) for link in links)
    pictures = [base64.b64decode(link.split(",")[1]) for link in links if link[0] != "#"]
    assert len(pictures) == 6
    assert not any(b"<script" in picture for picture in pictures)

    sections = dict(re.findall(r"<h2[^>]*>(.*?)</h2>(.*?)</section>", unescape(page), re.S))
    glance = unescape(page).split("<h2")[0]
    estimates = nr.compare(fit, options["choices"]).tidy().query("term == @term")["estimate"]
    assert f"{estimates.min():.3f} to {estimates.max():.3f}" in glance
    limits = fit.sensitivity("y", terms=term, null=null).tipping_points.query(
        "crossing != 'estimate'"
    )
    assert f"y: odds ratio {limits['odds_ratio'].iloc[0]:.3g}" in glance
    assert f"Not always for {term}" in glance
    assert "We assumed the complete-case missing value restriction" in sections["Methods"]
    cited = set(re.findall(r", ((?:19|20)\d\d)[;)]", sections["Methods"]))
    assert cited == set(re.findall(r"\((\d{4})\)", sections["References"]))
    assert cited == {"1988", "1999", "2018", "2022"}


def test_a_report_says_what_could_not_be_run(fit, tmp_path):
    page = fit.refit(method="cc").report(tmp_path / "page.html", choices=[]).read_text("utf-8")
    assert page.count("no missingness model to tilt") == 1
    assert "sensitivity analyses" not in page


@pytest.mark.parametrize(("name", "message"), [("data.csv", ".html"), ("no/a.html", "no folder")])
def test_a_bad_destination(fit, tmp_path, name, message):
    with pytest.raises(nr.InputError, match=message):
        fit.report(tmp_path / name)
