"""What a reader needs in order not to misread a table."""

import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from matplotlib.font_manager import fontManager

import nonresponse as nr
from support.frames import study

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")


def test_a_tipping_point_just_beyond_the_default_range_is_found():
    fit = nr.mean("y", study(), auxiliary="z")
    last = fit.sensitivity("y").tidy()["tilt"].max()
    null = fit.refit(assume=nr.MAR(tilt={"y": 1.1 * last})).conf_int().iloc[0, 0]
    found = fit.sensitivity("y", null=null).tipping_points.dropna(subset="tilt")
    assert np.isclose(found["tilt"], 1.1 * last, 1e-3).any()


def test_no_tipping_point_says_how_far_was_searched():
    text = str(nr.mean("y", study(), auxiliary="z").sensitivity("y", null=50).summary())
    assert re.search(r"in\s+this\s+range\s+\(odds\s+ratio\s+0\.\d+\s+to\s+\d", text)


def test_reference_levels_are_named():
    assert "g = b" in str(nr.glm("y ~ relevel(g, 'b')", study()).summary()).replace(
        "relevel(g, 'b')", "g"
    )
    assert "Reference" not in str(nr.glm("y ~ 0 + g", study()).summary())


def test_rows_are_counted_from_one_unless_they_have_labels():
    data = study(200).dropna().reset_index(drop=True)
    data.loc[0, ["x", "y"]] = 6, -30
    for frame, name in (
        (data, "row 1 (counted from 1)"),
        (data.rename(index="p{}".format), "row p0"),
    ):
        assert name in " ".join(str(nr.glm("y ~ x", frame).diagnostics().summary()).split())


def test_a_separated_level_of_a_working_model_has_no_standard_error():
    data = study().dropna(subset=["x", "g"])
    data.loc[data["g"] == "c", "y"] = data["aux"]
    errors = nr.glm("y ~ x + g", data).models["missing y"]["std_error"]
    assert list(errors.index[np.isinf(errors)]) == ["g[T.c]"]


def test_hazard_ratios_are_not_called_logarithms():
    fit = nr.cox("Surv(survtime, death) ~ qsmk + income", nr.datasets.load("nhefs"))
    text = " ".join(str(fit.summary(exponentiate=True)).split())
    assert "log hazard" not in text
    assert "The table has the estimates' exponentials" in text


def test_a_wide_latex_table_keeps_every_cell():
    data = study().replace({"g": {"b": "b" * 70}})
    fit = nr.glm("y ~ x + g", data)
    text = fit.summary().to_latex(tables_only=True)
    assert r"\footnotesize" in text
    assert "p{" in text
    assert all(f"{abs(value):.3f}" in text for value in fit.params)


def test_letters_that_no_font_has_draw_a_warning(monkeypatch):
    own = [font for font in fontManager.ttflist if font.name.startswith("DejaVu")]
    monkeypatch.setattr(fontManager, "ttflist", own)
    with pytest.warns(nr.NonresponseWarning, match="Noto Sans CJK"):
        nr.patterns(pd.DataFrame({"年齢": [1, np.nan], "b": [1, 2]})).plot()


def test_an_imputation_s_report_opens_with_its_tilts_and_shifts(tmp_path):
    fit = nr.glm("y ~ z", study(150), method=nr.MI(4))
    page = fit.report(tmp_path / "page.html", choices=[]).read_text("utf-8")
    assert "Across tilts and shifts" in unescape(page).split("<h2")[0]
