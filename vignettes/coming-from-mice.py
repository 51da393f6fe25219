# ---
# jupyter:
#   jupytext:
#     text_representation:
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Coming from mice
#
# mice imputes the missing values several times and pools the fits. Here nothing is filled in:
# complete rows are weighted to stand for the rest, and incomplete rows add precision. Both assume
# by default that values are missing at random. mice also needs right models for the missing values,
# and weighting needs a right missingness model. So each is a check on the other.
#
# The parts that run mice need R: run `make r`. Without it they are left out.

# %%
import matplotlib.pyplot as plt

import nonresponse as nr

has_r = nr.r.available()
choices = ["cc", "mar", *["mice"] * has_r]

# %% [markdown]
# ## One call for three
#
# `pool(with(mice(data), lm(...)))` becomes one call, with no seed and no number of imputations.

# %%
data = nr.datasets.load("nhefs")
formula = "wt82_71 ~ qsmk + sex + age + income + alcoholhowmuch"
fit = nr.glm(formula, data, auxiliary="education + wt71")
print(fit.summary())

# %% [markdown]
# `nr.r.mice` runs the real mice on the same variables. With the same seed it gives what R gives.

# %%
if has_r:
    print(nr.r.mice(formula, data, auxiliary="education + wt71", m=20, seed=1).summary())

# %% [markdown]
# `compare` puts them side by side.

# %%
comparison = nr.compare(fit, choices)
comparison.plot(terms=["qsmk", "age"])
print(comparison.summary(terms=["qsmk", "age"]))

# %% [markdown]
# ## Only the variables that you name are used
#
# mice predicts from every column. Here a mean with no other variable is the complete-case mean,
# and comes with a warning. Name what predicts missingness in `auxiliary`. Prefer complete
# variables, because each incomplete one costs complete rows.

# %%
for name, options in {"complete cases": {"method": "cc"}, "weighted": {}}.items():
    drinks = nr.mean("alcoholhowmuch", data, auxiliary="sex + age + education", **options)
    print(f"{name:<16}{drinks.params.iloc[0]:.3f} ({drinks.bse.iloc[0]:.3f})")

# %% [markdown]
# ## Where mice's defaults fail
#
# An imputation model that omits the analysis's interaction pulls that term towards zero. Weighting
# has no such model to get wrong. The true coefficient here is 1. mice does well too once it imputes
# within each level of A, as `benchmarks/against_mice.py` shows.

# %%
sample = nr.simulate.interaction(2000, seed=1)
comparison = nr.compare(nr.glm(sample.formula, sample.data), choices)
comparison.plot(terms="A:V")
print(comparison.summary(terms="A:V"))

# %% [markdown]
# ## Where mice is the better tool
#
# Here Y is almost never observed at low values of X, so no weighting can stand in for those rows,
# and the fit warns of it. A right imputation model reaches them by extrapolation. The true mean
# is 1.

# %%
sample = nr.simulate.quadratic_outcome(500, seed=1)
weighted = nr.mean("Y", sample.data, auxiliary="X")
print(weighted.tidy().round(2).to_string(index=False))
if has_r:
    imputed = nr.r.mice(
        "Y", sample.data, auxiliary="X", formulas=["Y ~ X + I(X^2)"], method="norm", seed=1
    )
    print(imputed.tidy().round(2).to_string(index=False))

_, axes = plt.subplots()
observed = sample.data["Y"].notna()
axes.scatter("X", "Y", data=sample.full[~observed], s=8, color="0.7", label="missing")
axes.scatter(
    "X", "Y", data=sample.full[observed], s=8 * weighted.weights[observed], label="observed"
)
axes.set(xlabel="X", ylabel="Y", title="The area of an observed point is its weight")
axes.legend(markerscale=0.6)

# %% [markdown]
# ## Delta adjustment becomes a tilt
#
# In place of adding a constant to the imputed values, let the odds of missingness rise with the
# missing value. The result says how far that must go before the conclusion changes.

# %%
sensitivity = fit.sensitivity("wt82_71", terms="qsmk")
sensitivity.plot()
print(sensitivity.summary())
plt.show()
