"""How much weight do smokers gain when they quit? An analysis of NHEFS that uses every row."""

import nonresponse as nr

data = nr.datasets.load("nhefs")
fit = nr.glm("wt82_71 ~ qsmk + sex + age + income + cholesterol", data, auxiliary="wt71")
print(fit.summary())
