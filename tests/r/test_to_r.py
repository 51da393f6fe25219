"""A Python fit as the R package's object."""

import numpy as np
import pytest

import nonresponse as nr
from nonresponse.rcall.convert import encode
from nonresponse.rcall.session import raw


@pytest.fixture
def r(embedded, r_library):
    """Runs R code on a `fit`."""
    embedded(
        "loadNamespace('nonresponse', rawToChar(path))",
        path=raw(bytearray(r_library.as_posix(), "utf-8")),
    )
    return lambda code, fit, **given: embedded(code, fit=nr.r.to_r(fit), **given)


def test_it_is_the_object_that_r_makes(r, people):
    fit = nr.glm("y ~ x * g + treated", people, auxiliary="z", assume=nr.CCMV(trim=0.3))
    code = """
    assume <- nonresponse::ccmv(trim = 0.3)
    own <- nonresponse::nr_glm(y ~ x * g + treated, unserialize(data), "gaussian", assume, NULL, ~z)
    kept <- setdiff(names(own), c("call", "spec"))
    same <- all.equal(fit[kept], own[kept], tolerance = 1e-10)
    as.character(c(identical(attributes(fit), attributes(own)), same))
    """
    assert list(r(code, fit, data=raw(encode(people)))) == ["TRUE", "TRUE"]


def test_rs_tools_work_on_it(r, people):
    def bent(values):
        return np.abs(values)

    fit = nr.glm("y ~ bent(z) + g", people, assume=nr.MAR(propensity={("y",): "z"}))
    np.testing.assert_allclose(r("broom::tidy(fit)$std.error", fit), fit.bse)
    np.testing.assert_allclose(r("sandwich::sandwich(fit)", fit), fit.cov_params())
    np.testing.assert_allclose(r("predict(fit)", fit), fit.predict())
    changed = fit.refit(assume="ccmv")
    np.testing.assert_allclose(r("coef(update(fit, assume = 'ccmv'))", fit), changed.params)
    means = r("summary(emmeans::emmeans(fit, 'g', at = list(z = -1)))$emmean", fit)
    np.testing.assert_allclose(means, fit.predict({"z": [-1] * 3, "g": ["west", "east", "north"]}))


def test_emmeans_knows_that_c_makes_a_factor_of_numbers(r, people):
    fit = nr.glm("y ~ C(area) + z", people)
    means = r("summary(emmeans::emmeans(fit, 'area', at = list(z = 0)))$emmean", fit)
    np.testing.assert_allclose(means, fit.predict({"area": range(5), "z": [0] * 5}))


@pytest.mark.parametrize(
    "make",
    [
        lambda data: nr.mean(["y", "x"], data, by="treated"),
        lambda data: nr.proportions("g", data, auxiliary="z"),
        lambda data: nr.quantile("y", data, q=[0.2, 0.5], auxiliary=["z"]),
        lambda data: nr.glm("dead ~ x", data, "binomial", "probit", weights="size"),
        lambda data: nr.cox("Surv(time, dead) ~ x + strata(area)", data),
        lambda data: nr.aalen("Surv(time, dead) ~ x", data, times=[1]),
        lambda data: nr.effect("y ~ treated + x", data, treatment="treated"),
        lambda data: nr.gee(
            "y ~ t", data.assign(i=data.index // 2, t=data.index % 2), id="i", time="t"
        ),
        lambda data: nr.solve(
            lambda theta, rows: rows.y - theta[0], data, variables=["y"], start=[0], auxiliary="z"
        ),
    ],
)
def test_every_target_can_be_refitted_in_r(r, people, make):
    fit = make(people)
    found = r("capture.output(summary(fit)); coef(update(fit, method = 'ipw'))", fit)
    np.testing.assert_allclose(found, fit.refit(method="ipw").params, 1e-10)


def test_a_polars_frame_keeps_its_missing_values_and_its_order_of_levels(r, people):
    polars = pytest.importorskip("polars")
    data = polars.from_pandas(people).cast({"g": polars.Enum(["north", "west", "east"])})
    fit = nr.glm("y ~ x + g", data)
    assert list(r("names(coef(update(fit)))", fit))[2:] == ["gwest", "geast"]
    np.testing.assert_allclose(r("coef(update(fit))", fit), fit.params, 1e-10)


def test_anything_else_is_refused():
    with pytest.raises(nr.InputError, match="takes a fit"):
        nr.r.to_r("y ~ x")
