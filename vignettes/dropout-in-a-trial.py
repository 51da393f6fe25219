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
# # Dropout in a trial
#
# Patients who do badly tend to leave, so those who stay flatter their arm. The first trial here
# is simulated, so that the truth is known, and [a real one](#a-real-trial) follows. Symptoms fall
# by 1 a visit on the drug, and not at all on placebo. After each visit, patients with worse
# symptoms are more likely to leave.

# %%
import io
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import nonresponse as nr

rng = np.random.default_rng(1)
patients, visit = 600, np.arange(4)[:, None]
drug = np.arange(patients) % 2
symptoms = 20 - visit * drug + rng.normal(0, 2, (4, patients)).cumsum(axis=0)
leaves = rng.logistic(size=(3, patients)) < -1.6 + 0.3 * (symptoms[:3] - 20)
present = np.vstack([np.ones(patients, bool), leaves.cumsum(axis=0) == 0])

columns = {"id": np.arange(patients), "visit": visit, "drug": drug, "symptoms": symptoms}
trial = pd.DataFrame(
    {name: np.broadcast_to(v, present.shape)[present] for name, v in columns.items()}
)
print(pd.crosstab(trial["drug"], trial["visit"]))

# %% [markdown]
# ## The analysis
#
# The data are long, and a missed visit simply has no row. `gee` detects that the missingness is
# dropout. It models the probability of leaving at each visit, and the later symptoms, from all that
# went before. The estimate is right if either set of models is.

# %%
fit = nr.gee("symptoms ~ drug * visit", trial, id="id", time="visit")
print(fit.summary())

# %% [markdown]
# The ordinary fit, in the last column, finds that patients improve on placebo, which they do
# not. The dropout model shows why: leaving follows the last symptoms observed.

# %%
print(fit.models["dropout at symptoms[3]"].round(2))

# %% [markdown]
# ## Means at each visit

# %%
means = fit.refit(formula="symptoms ~ drug * C(visit)")
grid = pd.DataFrame({"drug": np.repeat([0, 1], 4), "visit": np.tile(range(4), 2)})
grid = grid.join(means.predict(grid, interval=True))
observed = trial.groupby(["drug", "visit"])["symptoms"].mean()

_, ax = plt.subplots()
for arm, rows in grid.groupby("drug"):
    label, colour = ["Placebo", "Drug"][arm], f"C{arm}"
    ax.plot(rows["visit"], rows["estimate"], color=colour, label=f"{label}, all patients")
    ax.fill_between(rows["visit"], rows["conf_low"], rows["conf_high"], color=colour, alpha=0.2)
    ax.plot(observed[arm], "o--", color=colour, label=f"{label}, those who stayed")
ax.set(xlabel="Visit", ylabel="Mean symptoms", xticks=range(4))
ax.legend()

# %% [markdown]
# ## What if leaving depended on symptoms that were never observed?
#
# A tilt of 0.05 adds that much to the log odds of leaving for each point of symptoms at the missed
# visits. The curve shows how far the drug's effect moves.

# %%
curve = fit.sensitivity("symptoms", np.linspace(-0.1, 0.1, 5), terms="drug:visit")
print(curve)
curve.plot()

# %% [markdown]
# ## A real trial
#
# De Backer, De Vroey, Lesaffre, Scheys and De Keyser (1998) compared two drugs for toenail
# infection, at seven visits over a year. Their data come with R's mice package, which this part
# needs. Of the 294 patients, 26 drop out, and 44 miss a visit and come back.

# %%
command = ["Rscript", "-e", "write.csv(mice::toenail2, row.names = FALSE)"]
toenail = pd.read_csv(io.StringIO(subprocess.check_output(command, text=True)))
toenail["severe"] = toenail["outcome"] == "moderate or severe"
toenail["month"] = toenail["visit"].map(dict(enumerate([0, 1, 2, 3, 6, 9, 12], start=1)))

fit = nr.gee("severe ~ treatment * month", toenail, id="patientID", time="month", family="binomial")
print(fit.summary())

# %% [markdown]
# This missingness is not pure dropout, so `gee` models whole patterns of missed visits, and pools
# the rare ones. To model dropout instead, set aside what follows a patient's first missed visit.
# That loses some visits, and the assumption becomes one about the visits before leaving.

# %%
toenail = toenail.sort_values("visit")
unbroken = toenail.groupby("patientID").cumcount() + 1 == toenail["visit"]
dropout = fit.refit(data=toenail[unbroken])
print(dropout.summary())
