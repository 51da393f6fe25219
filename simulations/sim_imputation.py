"""Multiple imputation: on real data beside mice, with interactions beside smcfcs, and under designs
and departures from missing at random."""

from functools import partial

import numpy as np
import pandas as pd
from common import SEED, jobs, main, path, shared
from others import completed_in_r
from populations import DEVELOPMENT, HELD_OUT, POPULATIONS, UNSEEN, plasmode, trial, truth_of
from scipy.special import expit
from sim_real_data import judged

import nonresponse as nr
from nonresponse.findings import collect
from nonresponse.numerics.parallel import generator, map_in_batches

IN_R = 5
"""Imputations by mice and smcfcs, which are slow. Their errors are corrected to 20."""

WITH_R = 60
"""The replicates of each design that R imputes too."""


def _pooled_in_r(fit, data, seed, *model):
    with collect():
        return nr.pool([fit(frame) for frame in completed_in_r(data, IN_R, seed, *model)])


def _judged(analysis, truth):
    """`squares` is the squared error, less what more imputations would remove, up to 20."""
    kept = []
    table = judged(lambda: kept.append(analysis()) or kept[0], truth)
    if table["refused"].any():
        return table
    found = kept[0].tidy().set_index("term").loc[truth.index]
    is_in_r = not isinstance(kept[0], nr.Fit)
    excess = found["mc_error"].to_numpy() ** 2 * (1 - IN_R / 20) if is_in_r else 0
    return table.assign(squares=table["error"] ** 2 - excess)


def _replicates(task, setting, count):
    tables = map_in_batches(task, setting, shared(count), jobs(), False, "replicate")
    return pd.concat(tables, keys=range(len(tables)), names=["replicate"]).reset_index(level=0)


def _show(title, rows):
    table = pd.DataFrame(rows).T
    print(f"\n{title}\n{table.round(3).to_string()}", flush=True)
    table.to_csv(path(f"imputation {title}", ".csv"))
    return table


def _plasmode(name, number):
    full, data = plasmode(name, 1000, 0.25, generator(SEED, number))
    fit = POPULATIONS[name].fit
    analyses = {"full": partial(fit, full), "mi": partial(fit, data, method=nr.MI(20, number))}
    if number < WITH_R:
        analyses["mice"] = partial(_pooled_in_r, fit, data, number)
    return pd.concat(_judged(run, truth_of(name)).assign(method=k) for k, run in analyses.items())


def _largest_bias(fits, full):
    """Against the fits to the same full data, in standard deviations."""
    errors, theirs = (each.set_index(["replicate", "term"])["error"] for each in (fits, full))
    return ((errors - theirs).groupby("term").mean() / errors.groupby("term").std()).abs().max()


def _against_mice(title, names):
    """Errors are in full-data standard deviations, on the replicates that both methods fitted."""
    rows = {}
    for name in names:
        fits = _replicates(_plasmode, name, 200)
        of = dict(list(fits[~fits["refused"]].groupby("method")))
        unit = of["full"].groupby("term")["error"].var()
        squares = pd.DataFrame(
            {
                k: (of[k]["squares"] / of[k]["term"].map(unit)).groupby(of[k]["replicate"]).mean()
                for k in ("mi", "mice")
            }
        ).dropna()
        ratio = np.sqrt(squares["mi"].mean() / squares["mice"].mean())
        rows[name] = {
            "error": np.sqrt(squares["mi"].mean()),
            "mice": np.sqrt(squares["mice"].mean()),
            "ratio": ratio,
            "its_se": ratio * (squares / squares.mean()).diff(axis=1)["mice"].sem() / 2,
            "largest_bias": _largest_bias(of["mi"], of["full"]),
            **{f"covers_{k}": of[k]["covers"].mean() for k in ("mi", "mice", "full")},
            **fits[fits["method"] == "mi"][["warned", "refused"]].mean().to_dict(),
        }
    print(f"Mean ratio: {_show(title, rows)['ratio'].mean():.3f}")


def development():
    _against_mice("Plasmodes for development", DEVELOPMENT | HELD_OUT)


def held_out():
    _against_mice("Plasmodes held out", UNSEEN)


def curved(rng, model, term, n=1000):
    """x is missing on 40% of the rows, more often where the outcome is high.

    For the term "wrong", the mean has a square that the analysis lacks. For "none", each row
    misses one of three covariates, so that no row is complete.
    """
    z, w = (rng.random(n) < 0.5) * 1.0, rng.normal(size=n)
    x = 0.4 * (z - 0.5) + 0.3 * w + 0.9 * rng.normal(size=n)
    eta = 0.5 * x + 0.5 * z + 0.3 * w + (0.8 * x * z if term != "square" else 0)
    eta += 0.3 * x**2 if term in ("square", "wrong") else 0
    full = pd.DataFrame({"x": x, "z": z, "w": w})
    if model == "cox":
        event, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2, n)
        full = full.assign(t=np.minimum(event, censoring), y=(event < censoring) * 1.0)
    else:
        full["y"] = (
            eta + rng.normal(size=n)
            if model == "linear"
            else 1.0 * (rng.random(n) < expit(eta - 0.5))
        )
    score = (full["y"] - full["y"].mean()) / full["y"].std()
    data = full.copy()
    if term == "none":
        which = np.where(rng.random(n) < expit(-0.7 + 0.5 * score), 0, rng.integers(1, 3, n))
        data[["x", "z", "w"]] = full[["x", "z", "w"]].mask(which[:, None] == np.arange(3))
    else:
        data["x"] = full["x"].mask(rng.random(n) < expit(-0.45 + 0.5 * score.clip(-2, 2)))
    return full, data


def _formula(model, term):
    right = "x + I(x^2) + z + w" if term == "square" else "x + z + w + x:z"
    return f"{'Surv(t, y)' if model == 'cox' else 'y'} ~ {right}"


def fit_of(model, term, data, **options):
    if model == "cox":
        return nr.cox(_formula(model, term), data, **options)
    family = "gaussian" if model == "linear" else "binomial"
    return nr.glm(_formula(model, term), data, family, **options)


def _curved(setting, number):
    model, term, truth = setting
    data, fit = curved(generator(SEED, number), model, term)[1], partial(fit_of, model, term)
    analyses = {"mi": partial(fit, data, method=nr.MI(seed=number))}
    if number < WITH_R // 2:
        in_r = (
            {"linear": "lm", "logistic": "logistic", "cox": "coxph"}[model],
            _formula(model, term),
        )
        analyses["mice"] = partial(_pooled_in_r, fit, data, number)
        analyses["smcfcs"] = partial(_pooled_in_r, fit, data, number, *in_r)
    return pd.concat(_judged(run, truth).assign(method=k) for k, run in analyses.items())


def _facts(fits):
    fitted = fits[~fits["refused"]]
    return {
        "bias": fitted["error"].mean(),
        "sd": fitted["error"].std(),
        "mean_se": fitted["se"].mean(),
        "coverage": fitted["covers"].mean(),
        "replicates": len(fitted),
        "warned": fitted["warned"].mean(),
    }


def interactions():
    """Under the wrong model, the truth is the full-data fit to two million rows."""
    rows = {}
    cases = [(m, t) for t in ("interaction", "square") for m in ("linear", "logistic", "cox")]
    for model, term in [*cases, ("linear", "wrong"), ("linear", "none")]:
        truth = pd.Series({"I(x^2)": 0.3} if term == "square" else {"x:z": 0.8})
        if term == "wrong":
            truth = fit_of(
                model, term, curved(generator(SEED, 10**6), model, term, 2 * 10**6)[0]
            ).params[["x:z"]]
        fits = _replicates(_curved, (model, term, truth), 600)
        rows |= {(model, term, k): _facts(each) for k, each in fits.groupby("method", sort=False)}
    _show("Interactions and squares", rows)


def _clusters(rng):
    """80 schools of 12. Half of the variance of x and of y is between them; s is the school's."""
    school = np.arange(80).repeat(12)
    s, u, v = rng.normal(size=(3, 80))[:, school]
    x = 0.5 * s + u + rng.normal(size=960)
    y = 0.5 * x + 0.5 * s + v + rng.normal(size=960)
    x[rng.random(960) < expit(-1 + 0.4 * y)] = np.nan
    s[(rng.random(80) < 0.2)[school]] = np.nan
    data = pd.DataFrame({"y": y, "x": x, "s": s, "school": school})
    return partial(nr.glm, "y ~ x + s", data, cluster="school"), {"x": 0.5, "s": 0.5}


def _weights(rng):
    """Both sampling and missingness depend on a stratum that the formula does not have."""
    stratum = np.arange(1000) % 2
    x = rng.normal(size=1000)
    y = 0.5 * x + 1.5 * stratum + rng.normal(size=1000)
    y[rng.random(1000) < expit(-1.5 + 1.5 * stratum + 0.5 * x)] = np.nan
    data = pd.DataFrame({"y": y, "x": x, "w": 4 - 3 * stratum, "stratum": stratum})
    fit = partial(nr.glm, "y ~ x", data, weights="w", survey_strata="stratum")
    return fit, {"Intercept": 0.3, "x": 0.5}


def _tilt(rng):
    """Each unit of y adds 0.7 to the log odds that it is missing."""
    x, is_missing = rng.normal(size=1000), rng.random(1000) < 0.35
    y = 0.6 * x + rng.normal(size=1000) + 0.7 * is_missing
    data = pd.DataFrame({"y": np.where(is_missing, np.nan, y), "x": x})
    fit = partial(nr.mean, "y", data, auxiliary="x", assume=nr.MAR(tilt={"y": 0.7}))
    return fit, {"y": 0.7 * 0.35}


def _no_self_censoring(rng):
    """Each indicator moves the others' conditional means, but not that of its own variable."""
    is_missing = rng.random((1000, 3)) < 0.25
    precision = np.linalg.inv(0.6 * np.eye(3) + 0.4)
    means = 0.6 * (1 - np.eye(3)) @ np.linalg.inv(precision)
    y = rng.multivariate_normal(np.zeros(3), 0.6 * np.eye(3) + 0.4, 1000) + is_missing @ means
    data = pd.DataFrame(np.where(is_missing, np.nan, y), columns=["a", "b", "c"])
    fit = partial(nr.mean, "a + b + c", data, assume="no-self-censoring")
    return fit, {"a": 0.25 * means[:, 0].sum()}


def _dropout(rng):
    fit = partial(nr.gee, "y ~ 0 + C(visit) + C(visit):arm", trial(rng, 2), id="id", time="visit")
    return fit, {"C(visit)[6]": 0.0, "C(visit)[6]:arm": 1.2}


def _well_predicted(rng):
    """The other covariate explains 96% of the variance of x, which is skewed."""
    w = rng.gamma(4, 0.5, 1000)
    x = w + 0.2 * rng.normal(size=1000)
    y = x - 0.5 * w + rng.normal(size=1000)
    data = pd.DataFrame(
        {"y": y, "x": np.where(rng.random(1000) < expit(-1.6 + y), np.nan, x), "w": w}
    )
    return partial(nr.glm, "y ~ x + w", data), {"x": 1.0}


def _skewed_pair(rng):
    """Two log-normal variables, which are missing together."""
    pair = np.exp(0.5 * rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 1000))
    pair[rng.random(1000) < 0.3] = np.nan
    data = pd.DataFrame(pair, columns=["a", "b"]).assign(z=rng.normal(size=1000))
    return partial(nr.mean, "a", data, auxiliary="b + z"), {"a": np.exp(0.125)}


DESIGNS = {
    each.__name__[1:]: each
    for each in (
        _clusters,
        _weights,
        _tilt,
        _no_self_censoring,
        _dropout,
        _well_predicted,
        _skewed_pair,
    )
}


def _design(name, number):
    fit, truth = DESIGNS[name](generator(SEED, number))
    return _judged(partial(fit, method=nr.MI(20, number)), pd.Series(truth))


def designs():
    rows = {}
    for name in DESIGNS:
        fits = _replicates(_design, name, 400)
        rows |= {(name, term): _facts(each) for term, each in fits.groupby("term")}
    _show("Designs and departures", rows)


if __name__ == "__main__":
    main(development, held_out, interactions, designs)
