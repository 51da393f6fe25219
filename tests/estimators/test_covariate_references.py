"""The estimators against the paper's formulas written out plainly, and a finite population."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime

import nonresponse as nr
from nonresponse.registry import assumption_of
from support.gateaux import assert_influence_is_the_derivative

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")

METHODS = assumption_of(nr.CovariateMNAR()).method_names
BETA, ALPHA, GAMMA, MEAN = slice(0, 4), slice(4, 8), slice(8, 11), slice(11, 14)


class Plain:
    """Y on X, Z and W with X normal given Y, and numerical derivatives."""

    def __init__(self):
        self.data = data = nr.simulate.covariate_mnar_normal(1000, small_law=True, seed=0).data
        self.r = data["X"].notna().to_numpy(float)
        self.y, self.x, self.z, self.w = data.fillna(0).to_numpy().T
        imputation = smf.ols("X ~ Y", data).fit()
        self.start = np.concatenate(
            [
                smf.ols("Y ~ X + Z + W", data).fit().params,
                smf.logit("R ~ Y + Z + W", data.assign(R=self.r)).fit(disp=0).params,
                [*imputation.params, imputation.ssr / imputation.nobs],
                smf.ols("Y ~ Z + W", data).fit().params,
            ]
        )

    def blocks(self, p):
        r, y, x, z, w, one = self.r, self.y, self.x, self.z, self.w, np.ones(len(self.r))
        d, a = np.array([one, x, z, w]), np.array([one, y, z, w])
        pi, (level, slope, variance) = expit(p[ALPHA] @ a), p[GAMMA]
        filled = np.array([one, level + slope * y, z, w])
        m, error = filled * (y - p[BETA] @ filled), x - filled[1]
        m[1] -= p[1] * variance
        longer = np.array([one, z, w, z * z, z * w, w * w])
        return {
            "RU": r * d * (y - p[BETA] @ d),
            "Sa": (r - pi) * a,
            "Sg": r * np.array([error, y * error, error**2 - variance]),
            "V": -(r - pi) * m,
            "h": pi * m,
            "marginal": longer * (y - p[MEAN] @ longer[:3]),
        }

    def moments(self, p, names):
        blocks = self.blocks(p)
        return np.vstack([blocks[name] for name in names])

    def empirical(self, names, free, fixed=None):
        """The parameters and -2 log R, in the moments' independent directions at the start."""
        left, sizes, _ = np.linalg.svd(self.moments(self.start, names), full_matrices=False)
        kept = (left / sizes).T[sizes > 1e-8 * sizes[0]]
        start = self.start if fixed is None else fixed

        def placed(values):
            p = start.copy()
            p[free] = values
            return p

        def cost(values):
            g = kept @ self.moments(placed(values), names)
            multiplier = np.zeros(len(g))
            for _ in range(8):
                scaled = g / np.maximum(1 + multiplier @ g, 1e-3)
                multiplier += np.linalg.solve(scaled @ scaled.T, scaled.sum(axis=1))
            z = 1 + multiplier @ g
            return np.log(z).sum() if z.min() > 0 else 1e3

        def derivative(values):
            return approx_fprime(
                values, lambda v: kept @ self.moments(placed(v), names).sum(axis=1), centered=True
            )

        slopes = derivative(start[free])
        axes = np.linalg.inv(np.linalg.cholesky(slopes.T @ slopes)).T
        best = optimize.minimize(lambda u: cost(start[free] + axes @ u), np.zeros(len(free)))
        return placed(start[free] + axes @ best.x), 2 * best.fun, axes @ axes.T


@cache
def plain():
    return Plain()


def ours(method, **arguments):
    assume = nr.CovariateMNAR(imputation="Y", **arguments)
    return nr.glm("Y ~ X + Z + W", plain().data, assume=assume, method=method, variance="sandwich")


@pytest.fixture
def every_direction(monkeypatch):
    """The paper keeps every moment that is not exactly dependent, however weak."""
    monkeypatch.setattr("nonresponse.estimators.covariate.separate.WEAK", 1e-6)


def test_acc_is_the_root_of_the_stacked_equations_with_their_sandwich():
    def stacked(p):
        blocks = plain().blocks(np.append(p, np.zeros(3)))
        return np.vstack([blocks["RU"] + blocks["V"], blocks["Sa"], blocks["Sg"]])

    p = optimize.root(lambda p: stacked(p).sum(axis=1), plain().start[:11], tol=1e-12).x
    bread = approx_fprime(p, lambda p: stacked(p).sum(axis=1), centered=True)
    influence = np.linalg.solve(bread, stacked(p))[BETA]
    fit = ours("acc")
    assert_allclose(fit.params, p[BETA], atol=1e-8)
    assert_allclose(fit.cov_params(), influence @ influence.T, rtol=1e-6, atol=1e-11)


def test_acc2_takes_off_the_regression_on_the_cleared_augmentation():
    reference = plain()
    blocks = reference.blocks(reference.start)
    a = np.array([np.ones(1000), reference.y, reference.z, reference.w])
    pi = expit(reference.start[ALPHA] @ a)
    m = blocks["h"] / pi
    residualized = np.array([sm.WLS(row, a.T, pi * (1 - pi)).fit().resid for row in m])
    regressors = (reference.r - pi) * residualized
    shift = regressors.sum(axis=1) @ np.linalg.lstsq(regressors.T, blocks["RU"].T, rcond=1e-8)[0]
    d = reference.r * np.array([np.ones(1000), reference.x, reference.z, reference.w])
    expected = np.linalg.solve(d @ d.T, d @ reference.y - shift)
    assert_allclose(ours("acc2").params, expected, atol=1e-7)


PAPER = {
    "xz1": (["RU", "V"], np.r_[BETA]),
    "xz2": (["RU", "Sa", "V"], np.r_[BETA, ALPHA]),
    "el": (["RU", "Sa", "Sg", "h"], np.r_[BETA, ALPHA, GAMMA]),
    "el2": (["RU", "Sa", "h"], np.r_[BETA, ALPHA, GAMMA]),
    "el-plugin": (["RU", "h"], np.r_[BETA]),
    "el-marginal": (["RU", "marginal"], np.r_[BETA, MEAN]),
}


@pytest.mark.usefixtures("every_direction")
@pytest.mark.parametrize("method", PAPER)
def test_empirical_likelihood_agrees_with_a_general_optimiser(method):
    p, ratio, covariance = plain().empirical(*PAPER[method])
    fit = ours(method)
    assert_allclose((fit.params - p[BETA]) / fit.bse, 0, atol=1e-3)
    if method not in ("xz1", "el-plugin"):
        assert_allclose(fit._analysis.solution.checks()[0].statistic, ratio, atol=1e-4)
        # The reference averages with equal weights at the start, and we with the fitted ones.
        assert_allclose(fit.bse, np.sqrt(np.diag(covariance))[BETA], rtol=0.1)


@pytest.mark.usefixtures("every_direction")
def test_a_marginal_mean_adds_its_moments_to_another_method():
    p, _, _ = plain().empirical(["RU", "Sa", "Sg", "h", "marginal"], np.arange(14))
    fit = ours("el", marginal="Z + W")
    assert_allclose((fit.params - p[BETA]) / fit.bse, 0, atol=1e-3)


def test_the_likelihood_ratio_reaches_its_critical_value_at_the_profile_limits():
    names, free = PAPER["el-marginal"]
    best, least, _ = plain().empirical(names, free)
    for limit in ours("el-marginal").conf_int(0.1, method="profile").loc["X"]:
        fixed = np.where(np.arange(14) == 1, limit, best)
        ratio = plain().empirical(names, free[free != 1], fixed)[1]
        assert_allclose(ratio - least, stats.chi2.ppf(0.9, 1), atol=1e-3)


def test_the_checks_are_likelihood_ratios_against_squares_and_products():
    data = plain().data.assign(R=plain().r)
    rich = "(Y + Z + W)**2 + I(Y**2) + I(Z**2) + I(W**2)"
    small, large = (smf.logit(f"R ~ {terms}", data).fit(disp=0) for terms in ("Y + Z + W", rich))
    imputation = smf.ols(f"X ~ {rich}", data).fit().compare_lr_test(smf.ols("X ~ Y", data).fit())
    first, second = ours("acc2")._analysis.solution.checks()[-2:]
    assert_allclose([first.statistic, first.df], [2 * (large.llf - small.llf), 6], atol=1e-4)
    assert_allclose([second.statistic, second.p_value, second.df], imputation, atol=1e-4)


def test_the_working_models_are_reported_in_the_units_of_the_data():
    models, start = ours("acc").models, plain().start
    assert_allclose(models["log odds of being complete"]["estimate"], start[ALPHA], atol=1e-6)
    assert_allclose(models["law of X"]["estimate"], start[GAMMA][:2], atol=1e-6)
    spread = models["law of X: log standard deviation"]["estimate"]
    assert_allclose(spread, np.log(start[10]) / 2, atol=1e-6)
    robust = smf.ols("X ~ Y", plain().data).fit(cov_type="HC0")
    assert_allclose(models["law of X"]["std_error"], robust.bse, rtol=1e-5)


def finite_population():
    """Log-linear counts with terms x y, y z and x r, under which every working model is right."""
    cells = pd.DataFrame(
        itertools.product([0, 1], [0, 1], [0, 1, 2, 3], [0, 1]), columns=[*"xyzr"]
    ).eval("n = 3**(x * y) * 2**(y * z) * 5**(x * r) * 4**(1 - y) * 2**(1 - x) * 20")
    return cells.assign(x=cells["x"].where(cells["r"] == 1)), np.log([1 / 4, 3, 2])


@pytest.mark.parametrize("method", METHODS)
def test_on_a_finite_distribution_the_estimate_and_its_influence_are_exact(method):
    data, truth = finite_population()
    options = {"counts": "n", "assume": nr.CovariateMNAR(imputation="y"), "variance": "sandwich"}
    fit = nr.glm("y ~ x + z", data, "binomial", method=method, **options)
    assert_allclose(fit.params, truth, atol=1e-7)
    if method != "el-marginal":
        assert fit.bse["z"] < 0.95 * fit.refit(method="cc").bse["z"]
    assert_influence_is_the_derivative(fit, tolerance=1e-3, step=0.5)
