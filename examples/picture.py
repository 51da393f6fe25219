"""Draw the README's picture: the effect of quitting smoking on weight, and how far it can move."""

from pathlib import Path

import matplotlib.pyplot as plt

import nonresponse as nr

data = nr.datasets.load("nhefs")
fit = nr.glm("wt82_71 ~ qsmk + sex + age + income + cholesterol", data, auxiliary="wt71")
choices = {
    "Complete cases": "cc",
    "At random, weighted": "mar",
    "At random, imputed": "mi",
    "Complete-case missing values": "ccmv",
    "No self-censoring": "no-self-censoring",
}
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 2.6), layout="constrained")
nr.compare(fit, choices).plot("qsmk", ax=left)
fit.sensitivity("wt82_71", terms="qsmk", null=2).plot(ax=right)
left.set(title="Under each assumption", xlabel="Weight gained by quitting, kg")
right.set(title="If the gain affects missingness", xlabel="Odds ratio for each SD", ylabel="kg")
figure.savefig(Path(__file__).parents[1] / "docs" / "picture.png", dpi=130)
