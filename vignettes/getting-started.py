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
# # Getting started
#
# Do smokers gain weight when they quit? The data are from the NHANES I Epidemiologic Follow-up
# Study of the US National Center for Health Statistics, as prepared by Hernan and Robins for
# "Causal Inference: What If". For your own data, use any pandas or Polars frame, or `nr.read`.

# %%
import nonresponse as nr

data = nr.datasets.load("nhefs")
patterns = nr.patterns(data, "wt82_71 + income + cholesterol")
print(patterns)
patterns.plot()

# %% [markdown]
# ## Fit
#
# Pass the frame with its missing values left in. By default values are taken as missing at random.
# Only the variables in the call are used, so name others that predict missingness as auxiliaries.

# %%
fit = nr.glm("wt82_71 ~ qsmk + sex + age + income + cholesterol", data, auxiliary="wt71")
print(fit.summary())

# %% [markdown]
# The summary says what was assumed and done, and puts the complete-case fit beside ours. The
# numbers are named as in statsmodels, and `tidy()` gives them as a frame.

# %%
print(fit.tidy().round(3))
print(fit.contrast("qsmk + 10 * age"))
fit.plot()

# %% [markdown]
# ## Other targets
#
# Each takes the same keywords. Here are the effect of quitting on the risk of death, standardised
# over confounders that have missing values, and quantiles of the weight gained.

# %%
risk = "death ~ qsmk + sex + age + income + sbp"
print(nr.effect(risk, data, treatment="qsmk", family="binomial").tidy().round(3))
print(nr.quantile("wt82_71", data, [0.25, 0.5, 0.75], auxiliary="age + wt71").tidy().round(2))

# %% [markdown]
# ## Does the assumption matter?
#
# No test can confirm why values are missing. So try other assumptions, and then suppose that those
# who gained more were more, or less, likely to miss the second examination.

# %%
comparison = nr.compare(fit, ["cc", "mar", "ccmv", "no-self-censoring"])
comparison.plot("qsmk")

# %%
curve = fit.sensitivity("wt82_71", terms="qsmk")
print(curve)
curve.plot()
