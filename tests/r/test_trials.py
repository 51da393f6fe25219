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
    grid <- summary(emmeans(update(fit, group = NULL), ~ arm | visit, data = data))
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
        "differences": copied.margins("arm", by="visit").differences()["std_error"],
        "dropout": nr.patterns(data, "y", id="id", time="visit", by="arm").dropout["share"],
        "emmeans": mmrm(data).margins("arm", by="visit", average="emmeans").means()["df"],
    }
    for name, values in expected.items():
        assert_allclose(found[name], values, 1e-6, err_msg=name)


def test_so_do_imputations_and_shifts(r_library):
    code = """
    fit <- nr_mmrm(y ~ base + sex + factor(visit) * arm, data, id, visit)
    jump <- reference_based("arm", "placebo", shift = c(y = 2), where = ~ arm != "placebo")
    imputed <- nr_impute(transform(data, note = I(as.list(id))), 3, 1, fit, jump)
    path <- nr_sensitivity(fit, "y", c(0, 2), kind = "shift", where = ~ arm != "placebo")
    list(
      means = unname(coef(update(fit, assume = jump))), path = tidy(path)$estimate,
      errors = tidy(update(fit, assume = jump, method = mi(3, 1)))$std.error,
      completed = mice::complete(imputed, 3)[c("id", "visit", "base", "y")] |> as.matrix()
    )
    """
    found = run_r(code, trial(), ["nonresponse", "mice"])
    fit, where = mmrm(), "arm != 'placebo'"
    jump = nr.ReferenceBased(arm="arm", reference="placebo", shift={"y": 2}, where=where)
    expected = {
        "means": fit.refit(assume=jump).params,
        "path": fit.sensitivity("y", [0, 2], kind="shift", where=where).tidy()["estimate"],
        "errors": fit.refit(assume=jump, method=nr.MI(3, 1)).bse,
        "completed": nr.impute(trial(), 3, 1, fit, assume=jump)[2][["id", "visit", "base", "y"]],
    }
    for name, values in expected.items():
        assert_allclose(found[name], values, 1e-6, err_msg=name)
