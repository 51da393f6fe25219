"""The papers' figures. The box plots read what sim_no_self_censoring.py has saved."""

import warnings

import matplotlib.pyplot as plt
from common import SEED, main, path, saved
from sim_covariate_mnar import SKEWED_MODELS

import nonresponse as nr
from nonresponse import simulate


def _save(figure, title):
    figure.savefig(file := path(title, ".png"), dpi=80)
    plt.close(figure)
    print(f"Wrote {file}")


def _one_sample(sample):
    """What weighting, imputation and weighted imputation each make of one sample."""
    x, y = sample.full["X"].to_numpy(), sample.full["Y"].to_numpy()
    observed = sample.data["Y"].notna().to_numpy()
    weights = nr.mean("Y", sample.data, auxiliary="X", method="ipw").weights.to_numpy()
    figure, axes = plt.subplots(2, 2, figsize=(8, 6), sharex=True, sharey=True, layout="tight")
    raw, weighted, *imputed = axes.flat
    for ax in axes.flat:
        area = 10 * (weights[observed] if ax is weighted else 1)
        ax.scatter(x[observed], y[observed], area, facecolors="none", edgecolors="C0")
    raw.scatter(x[~observed], y[~observed], 30, marker="$?$", color="C1", linewidths=0.2)
    responders = sample.data.assign(weight=weights)[observed]
    for ax, column in zip(imputed, [None, "weight"], strict=True):
        line = nr.glm("Y ~ X", responders, weights=column)
        ax.scatter(x[~observed], line.predict(sample.data[~observed]), 10, color="C1")
    titles = (
        "Observed and missing",
        "Weighted",
        "Imputed by least squares",
        "By weighted least squares",
    )
    for ax, title in zip(axes.flat, titles, strict=True):
        ax.set(title=title, xlabel="X", ylabel="Y")
        ax.label_outer()
    return figure


def vansteelandt():
    for number, design in (1, simulate.quadratic_outcome), (2, simulate.exponential_outcome):
        _save(_one_sample(design(200, seed=SEED)), f"Vansteelandt, Figure {number}")


def malinsky():
    for number, title, design, rows, ours in [
        (2, "Setting 1", simulate.no_self_censoring, "Rows with L3", "logistic aipw, main"),
        (3, "binary", simulate.no_self_censoring_binary, "Complete cases", "saturated"),
    ]:
        truth = design(10, seed=SEED).truth
        figure, axes = plt.subplots(1, 2, figsize=(8, 3.5), sharey=True, layout="tight")
        for ax, n in zip(axes, [2000, 5000], strict=True):
            fits = saved(f"Malinsky, {title}, n = {n}").groupby("estimator")["error"]
            deviations = {
                rows: fits.get_group("cc"),
                "mice": saved(f"Malinsky, {title}, mice, n = {n}")["error"],
                "aipw": fits.get_group(ours),
            }
            ax.boxplot([each + truth.iloc[0] for each in deviations.values()])
            ax.axhline(truth.iloc[0], color="grey", linestyle="--")
            ax.set(title=f"n = {n}", xticklabels=deviations, ylabel=f"Mean of {truth.index[0]}")
            ax.label_outer()
        _save(figure, f"Malinsky, Figure {number}")


def che():
    """P-P plots of the three imputation models of Study 2."""
    sample = simulate.covariate_mnar_skewed(400, seed=SEED)
    figure, axes = plt.subplots(1, 3, figsize=(10, 3.5), sharey=True, layout="tight")
    for ax, (number, (distribution, terms)) in zip(axes, SKEWED_MODELS.items(), strict=True):
        assume = nr.CovariateMNAR(law=distribution, imputation=terms)
        nr.glm(sample.formula, sample.data, assume=assume).plot("laws", ax=ax)
        ax.set_title(f"Model {number}: {distribution}, {terms}", fontsize="medium")
        ax.label_outer()
    _save(figure, "Che, Figure 1")


if __name__ == "__main__":
    warnings.simplefilter("ignore", nr.NonresponseWarning)  # the designs are hard on purpose
    main(vansteelandt, malinsky, che)
