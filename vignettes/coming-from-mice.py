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
# With `method="mi"`, one call imputes, fits and pools. Unlike mice it knows the analysis,
# so there are no methods, predictor matrix or passive formulas to set.
#
# | In mice | Here |
# |---|---|
# | `pool(with(mice(data), lm(y ~ x)))` | `nr.glm("y ~ x", data, method="mi")` |
# | Every column is a predictor | The formula's variables are; name others in `auxiliary=` |
# | `m`, `maxit` | Chosen from the Monte Carlo error and the chains' autocorrelation |
# | `complete(imp, "all")`, `pool` | `nr.impute`, `nr.pool` |
# | `D1` | `fit.anova()`, `fit.contrast()` |
# | `densityplot(imp)`, `plot(imp)` | `fit.plot("imputed")`, `fit.plot("traces")` |
# | Delta adjustment with `post` | `shift=`, `fit.sensitivity()` |
#
# The rows that run mice itself need R, and are left out without it.

# %%
import matplotlib.pyplot as plt
import statsmodels.formula.api as smf

import nonresponse as nr

choices = ["cc", "mar", "mi", *["mice"] * nr.r.available()]

# %% [markdown]
# ## One call for three

# %%
data = nr.datasets.load("nhefs")
formula = "wt82_71 ~ qsmk + sex + age + income + cholesterol"
fit = nr.glm(formula, data, auxiliary="education + wt71", method="mi")
print(fit.summary())

# %% [markdown]
# Look at the imputed values, and at the chains, as you would in mice.

# %%
fit.plot("imputed")
fit.plot("traces")
plt.show()

# %% [markdown]
# ## A second opinion
#
# Imputation needs right models for the missing values. Weighting, the row "mar" below, makes the
# same assumption about why they are missing, but needs a right model for that instead. So each is a
# check on the other.

# %%
print(nr.compare(fit, choices).summary(terms=["qsmk", "income"]))

# %% [markdown]
# ## Where mice's defaults fail
#
# An imputation model that omits an interaction of the analysis pulls that term towards zero. Here
# the formula enters the imputation models by itself. The true coefficient is 1.

# %%
sample = nr.simulate.interaction(2000, seed=1)
comparison = nr.compare(nr.glm(sample.formula, sample.data), choices)
comparison.plot(terms="A:V")
print(comparison.summary(terms="A:V"))

# %% [markdown]
# ## Completed data for another program
#
# `impute` uses every column that it is given. Tell it the analysis, for the imputations to suit.

# %%
columns = ["wt82_71", "qsmk", "sex", "age", "income", "cholesterol", "education", "wt71"]
imputed = nr.impute(data[columns], m=20, seed=1, analysis=formula)
print(nr.pool([smf.ols(formula, frame).fit() for frame in imputed]).summary())

# %% [markdown]
# ## Delta adjustment
#
# Suppose that the quitters who were not weighed gained less than was imputed for them. How much
# less would bring the effect of quitting down to 2 kg?

# %%
sensitivity = fit.sensitivity(
    "wt82_71", range(-25, 1, 5), kind="shift", where="qsmk == 1", terms="qsmk", null=2
)
sensitivity.plot()
print(sensitivity.summary())
plt.show()

# %% [markdown]
# ## When to stay with mice
#
# mice has many more imputation methods: trees and forests, multilevel models with random slopes,
# and any that you write. `nr.r.mice` runs it from Python.
