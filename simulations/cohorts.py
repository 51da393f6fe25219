"""For each target, full data with a known truth, and missingness under each assumption.

Two variables are incomplete. The first goes missing by the value of the second, and the second by
the outcome, so that complete cases are biased. The default missingness models are right.
"""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
from designs import ampute
from scipy import integrate, optimize, stats
from scipy.special import expit, logit, ndtr, ndtri

import nonresponse as nr
from nonresponse.simulate import Simulated

SD_Y = np.sqrt(0.75**2 + 0.25 + 1)
_T, _W = np.polynomial.hermite_e.hermegauss(40)


def _risk(shift):
    return _W @ expit(shift + np.sqrt(0.75**2 + 0.25) * _T) / _W.sum()


def _moments(theta, rows):
    error = rows["Y"].to_numpy() - theta["mean"]
    return np.column_stack([error, error**2 - theta["variance"]])


def _gee(data, **options):
    visits = [data.assign(id=data.index, visit=t, Y=data[v]) for t, v in enumerate("ZXY")]
    return nr.gee(
        "Y ~ A * visit", pd.concat(visits), id="id", time="visit", correlation="ar1", **options
    )


_SIDE = {"auxiliary": "X + Z"}
_SURVIVAL = "Surv(T, D) ~ Y + X + Z"
TARGETS = {
    "mean": (partial(nr.mean, "Y", **_SIDE), {"Y": 0}),
    "proportions": (partial(nr.proportions, "Y", **_SIDE), {"Y=1": 0.5}),
    "quantile": (
        partial(nr.quantile, "Y", q=[0.25, 0.5], **_SIDE),
        {"Y @ 0.25": SD_Y * ndtri(0.25), "Y @ 0.5": 0},
    ),
    "linear": (partial(nr.glm, "Y ~ X + Z"), {"Intercept": 0, "X": 0.5, "Z": 0.5}),
    "logistic": (
        partial(nr.glm, "Y ~ X + Z", family="binomial"),
        {"Intercept": 0, "X": 0.5, "Z": 0.5},
    ),
    "cox": (partial(nr.cox, _SURVIVAL), {"Y": 0.3, "X": 0.5, "Z": -0.3}),
    "aalen": (
        partial(nr.aalen, _SURVIVAL, times=[0.3, 0.6]),
        {f"{name} @ {t}": b * t for name, b in [("Y", 0.2), ("X", 0.1)] for t in (0.3, 0.6)},
    ),
    "gee": (_gee, {"Intercept": 0, "A": 0, "visit": 0, "A:visit": 0.3}),
    "effect": (
        partial(nr.effect, "Y ~ A + X + Z", treatment="A", family="binomial"),
        {"difference": _risk(0.6) - _risk(0)},
    ),
    "solve": (
        partial(nr.solve, _moments, variables="Y", start={"mean": 0, "variance": 1}, **_SIDE),
        {"mean": 0, "variance": SD_Y**2},
    ),
}


def _survival(time, group):
    """Given a binary Y, over the X and Z of `_full`."""
    z, x = _T[:, None], 0.5 * _T[:, None] + _T
    mass = np.outer(_W, _W) * expit((2 * group - 1) * (0.5 * x + 0.5 * z))
    return np.average(np.exp(-time * np.exp(0.3 * group + 0.5 * x - 0.3 * z)), weights=mass)


def _as_fit(table, names):
    table = table.set_axis(names)
    limits = table[["conf_low", "conf_high"]]
    return SimpleNamespace(params=table["estimate"], bse=table["std_error"], conf_int=limits.copy)


def _summaries(data, **options):
    curves = nr.survival(_CURVES, data, [1], **_SIDE, **options).survival()
    names = [f"{kind} {group}" for kind in ("median", "restricted mean") for group in (0, 1)]
    return _as_fit(pd.concat([curves.medians(), curves.restricted_means()]), names)


def _cox_curves(data, **options):
    rows = pd.DataFrame({"Y": 0.0, "X": [0.0, 1.0], "Z": 0.0})
    return _as_fit(nr.cox(_SURVIVAL, data, **options).survival(rows, [0.6]).tidy(), ["0", "1"])


def _margins(data, **options):
    return nr.glm("Y ~ A + X + Z", data, "binomial", **options).margins("A")


_CURVES = "Surv(T, D) ~ Y"
_LOGITS = {"1:Intercept": 0, "1:X": 0.5, "1:Z": 0.5, "2:Intercept": -0.3, "2:X": -0.4, "2:Z": 0.3}
FURTHER = {
    "ordinal": (partial(nr.ordinal, "Y ~ X + Z"), {"X": 0.5, "Z": 0.5, "0|1": -0.7, "1|2": 0.8}),
    "multinomial": (partial(nr.multinomial, "Y ~ X + Z"), _LOGITS),
    "counts": (
        partial(nr.glm, "Y ~ X + Z", family="negative-binomial"),
        {"Intercept": 0, "X": 0.25, "Z": 0.25, "alpha": 0.5},
    ),
    "survival": (
        partial(nr.survival, _CURVES, times=[0.3, 1], **_SIDE),
        {f"Y={g} @ {t}": _survival(t, g) for g in (0, 1) for t in (0.3, 1)},
    ),
    "summaries": (
        _summaries,
        {f"median {g}": optimize.brentq(lambda t, g=g: _survival(t, g) - 0.5, 0, 9) for g in (0, 1)}
        | {f"restricted mean {g}": integrate.quad(_survival, 0, 1, g)[0] for g in (0, 1)},
    ),
    "curves": (_cox_curves, {"0": np.exp(-0.6), "1": np.exp(-0.6 * np.exp(0.5))}),
    "margins": (_margins, {"0": _risk(0), "1": _risk(0.6), "1 - 0": _risk(0.6) - _risk(0)}),
    "subset": (
        partial(nr.mean, "Y", subset="X > 0", auxiliary="Z"),
        {"Y": 0.875 / np.sqrt(1.25) * np.sqrt(2 / np.pi)},
    ),
}
"""More targets, and what follows from a fit."""

_EVERY = TARGETS | FURTHER
_LIKE = {"summaries": "survival", "curves": "cox", "margins": "effect"}


def _full(target, normal):
    """The full data, and the outcome that drives missingness in X."""
    z = normal()
    x = 0.5 * z + normal()
    linear, a = 0.5 * x + 0.5 * z, (ndtr(normal()) < expit(0.5 * z)) * 1.0
    y, others = linear + normal(), {}
    if target == "ordinal":
        y = 1.0 * np.digitize(linear + logit(ndtr(normal())), [-0.7, 0.8])
    if target == "multinomial":
        odds = np.cumsum(np.exp([0 * x, linear, -0.3 - 0.4 * x + 0.3 * z]), axis=0)
        y = 1.0 * (ndtr(normal()) * odds[-1] > odds).sum(axis=0)
    if target == "counts":
        y = stats.nbinom.ppf(ndtr(normal()), 2, 2 / (2 + np.exp(linear / 2)))
        return pd.DataFrame({"Y": y, "X": x, "Z": z}), y / 3
    if target in ("proportions", "logistic", "effect", "survival"):
        y = (ndtr(normal()) < expit(linear + 0.6 * a * (target == "effect"))) * 1.0
    if target == "gee":
        a = (normal() > 0) * 1.0
        x, y = x + 0.3 * a, y + 0.6 * a
    if target in ("effect", "gee"):
        others = {"A": a}
    if target not in ("cox", "aalen", "survival"):
        return pd.DataFrame({"Y": y, "X": x, "Z": z, **others}), y
    hazard = np.exp(0.3 * y + 0.5 * x - 0.3 * z)
    if target == "aalen":
        y, x = np.clip(y, -3, 3), np.clip(x, -3, 3)
        hazard = 1 + 0.2 * y + 0.1 * x
    waiting, censoring = -np.log(ndtr(normal())) / hazard, 2.5 * ndtr(normal())
    died = (waiting < censoring) * 1.0
    return pd.DataFrame(
        {"Y": y, "X": x, "Z": z, "T": np.minimum(waiting, censoring), "D": died}
    ), died


def cohort(n, seed, target, assumption):
    """Under "survey", missingness is at random, and rows are in weighted clusters of five."""
    rng = np.random.default_rng(seed)
    cluster, shared = np.arange(n) // 5, 0.3 if assumption == "survey" else 0

    def normal():
        common = rng.normal(size=cluster[-1] + 1)[cluster]
        return np.sqrt(shared) * common + np.sqrt(1 - shared) * rng.normal(size=n)

    full, outcome = _full(_LIKE.get(target, target), normal)
    x, z = full["X"].to_numpy(), full["Z"].to_numpy()
    if assumption == "dropout":
        early = rng.random(n) < expit(-1.7 + 0.4 * z + 0.5 * full.get("D", 0))
        late = early | (rng.random(n) < expit(-1.3 + 0.5 * x))
        data = full.assign(X=full["X"].mask(early), Y=full["Y"].mask(late))
    elif assumption == "covariate-mnar":  # the default model, in Y and Z, is only nearly right
        data = full.assign(X=full["X"].mask(rng.random(n) < expit(-0.8 + 0.5 * x - 0.3 * z)))
    else:
        both = 0.2 + 0.2 * z if assumption == "no-self-censoring" else -2.3 + 0.3 * z
        scores = [-1.7 + 0.4 * x, -1.8 + 0.4 * outcome - 0.3 * z, both]
        if assumption == "probit":
            scores = 0.7 * np.array(scores)
        kind = "mar" if assumption == "survey" else assumption
        data = ampute(full, [("Y",), ("X",), ("Y", "X")], scores, kind, rng)
    if assumption == "survey":
        data = data.assign(w=rng.uniform(1, 3, n), cluster=cluster, stratum=cluster % 4)
    return Simulated(data, full, pd.Series(_EVERY[target][1], dtype=float), "")


def normal_mixture(n, seed, target):
    """Each pattern is normal, shifted in its observed variables, as CCMV's defaults assume."""
    rng, probabilities = np.random.default_rng(seed), np.array([0.6, 0.15, 0.15, 0.1])
    covariance = 0.4 + 0.6 * np.eye(3)
    shifts = np.array([[0, 0, 0], [0, 0.5, 0], [0.5, 0, -0.3], [0, 0, 0.4]]) @ covariance
    pattern = rng.choice(4, n, p=probabilities)
    values = rng.multivariate_normal(np.zeros(3), covariance, n) + shifts[pattern]
    full = pd.DataFrame(values, columns=["Y", "X", "Z"])
    data = full.mask(np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]], bool)[pattern])
    mean = probabilities @ shifts
    total = covariance + (shifts.T * probabilities) @ shifts - np.outer(mean, mean)
    slopes = np.linalg.solve(total[1:, 1:], total[1:, 0])
    truth = {"Intercept": mean[0] - slopes @ mean[1:], "X": slopes[0], "Z": slopes[1]}
    return Simulated(data, full, pd.Series({"Y": mean[0]} if target == "mean" else truth), "")


def estimator(target, assumption, method):
    options = {"assume": assumption if assumption not in ("dropout", "survey") else "mar"}
    if assumption == "survey":
        options |= {"weights": "w", "cluster": "cluster", "survey_strata": "stratum"}
    return partial(_fit, _EVERY[target][0], method=method, **options)


def _fit(function, sample, **options):
    return function(sample.data, **options)
