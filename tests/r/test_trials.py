"""A trial's analyses from R give what Python gives."""

from numpy.testing import assert_allclose

import nonresponse as nr
from support.rscript import run_r
from support.trial import mmrm, trial


def test_r_agrees_with_python(r_library):
    data = trial().assign(event=lambda d: (d["id"] % 5 + 2).where(d["id"] % 5 < 3))
    code = """
    pdf(NULL)
    fit <- nr_mmrm(y ~ base + sex + factor(visit) * arm, data, id, visit, group = arm)
    copied <- update(fit, assume = reference_based("arm", "placebo", "copy-reference", "event"))
    means <- plot(nr_margins(copied, "arm", by = "visit"))
    dropout <- nr_patterns(data, "y", id = id, time = visit, by = arm)
    plot(dropout, kind = "dropout")
    plot(dropout, kind = "profiles")
    grid <- summary(emmeans(update(fit, group = NULL), ~ arm | visit))
    list(
      fit = tidy(fit)$df, differences = means$differences$std.error,
      dropout = dropout$dropout$share, emmeans = grid$df
    )
    """
    found = run_r(code, data, ["nonresponse", "emmeans"])
    fit = mmrm(data, group="arm")
    options = {"strategy": "copy-reference", "events": "event"}
    copied = fit.refit(assume=nr.ReferenceBased(arm="arm", reference="placebo", **options))
    expected = {
        "fit": fit.df,
        "differences": copied.margins("arm", by="visit").differences["std_error"],
        "dropout": nr.patterns(data, "y", id="id", time="visit", by="arm").dropout["share"],
        "emmeans": mmrm(data).margins("arm", by="visit", average="emmeans").means["df"],
    }
    for name, values in expected.items():
        assert_allclose(found[name], values, 1e-6, err_msg=name)
