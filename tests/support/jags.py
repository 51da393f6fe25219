"""The constrained posterior of the pattern model, sampled by JAGS."""

import arviz
import numpy as np

from support.rscript import run_r

_CODE = """
absent <- is.na(data)
key <- apply(absent, 1, function(row) paste(names(data)[row], collapse = ", "))
complete <- key == ""
center <- colMeans(data[complete, ])
spread <- sqrt(colMeans(sweep(data[complete, ], 2, center)^2))
if (!STANDARDISE) {
  center[] <- 0
  spread[] <- 1
}
z <- scale(data, center, spread)
patterns <- setdiff(unique(key), "")
observed <- lapply(patterns, function(p) which(!absent[match(p, key), ]))
inputs <- list(one = rep(1, sum(complete)))
inits <- list()
lines <- NULL
for (r in seq_along(patterns)) {
  own <- key == patterns[r]
  terms <- cbind(1, z[, observed[[r]], drop = FALSE])
  parts <- list(terms[own, ], terms[complete, ], rep(1, sum(own)))
  inputs[paste0(c("own", "full", "one"), r)] <- parts
  inits[[paste0("g", r)]] <- c(qlogis(mean(own)), numeric(length(observed[[r]])))
  lines <- c(lines, gsub("#", r, "
    for (j in 1:length(full#[1, ])) { g#[j] ~ dnorm(0, 0.001) }
    for (i in 1:length(one#)) { one#[i] ~ dbern(ilogit(inprod(own#[i, ], g#))) }"))
}
others <- paste(sprintf("ilogit(inprod(full%1$d[i, ], g%1$d))", seq_along(patterns)),
                collapse = " - ")
lines <- c(lines, sprintf("for (i in 1:length(one)) {
  p[i] <- 1 - %s
  one[i] ~ dbern(ifelse(p[i] > 1e-8, p[i], 0)) }", others))
model <- jags.model(
  textConnection(c("model {", lines, "}")), inputs,
  c(inits, .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1), n.adapt = WARM_UP, quiet = TRUE
)
time <- system.time(draws <- jags.samples(model, names(inits), DRAWS, progress.bar = "none"))
found <- list()
for (r in seq_along(patterns)) {
  g <- draws[[paste0("g", r)]][, , 1]
  slopes <- g[-1, , drop = FALSE] / spread[observed[[r]]]
  g <- rbind(g[1, ] - colSums(slopes * center[observed[[r]]]), slopes)
  terms <- c("Intercept", names(data)[observed[[r]]])
  for (j in seq_along(terms)) found[[paste0("missing ", patterns[r], ": ", terms[j])]] <- g[j, ]
}
list(draws = found, seconds = time[["user.self"]] + time[["sys.self"]])
"""


def jags_draws(data, draws, warm_up=200, standardise=True):
    """Draws named and shaped like `Fit.draws`, and the CPU seconds that they took after warm-up.

    Every pattern has the main effects of what it shows. Standardising them on the complete rows, as
    we do, gives the same prior and also helps JAGS to mix.
    """
    code = _CODE.replace("WARM_UP", str(warm_up)).replace("DRAWS", str(draws))
    result = run_r(code.replace("STANDARDISE", str(standardise).upper()), data, ["rjags"])
    return {name: np.array([x]) for name, x in result["draws"].items()}, result["seconds"]


def disagreement(first, second):
    """The largest differences in posterior means and in SDs, in Monte Carlo standard errors."""
    a, b = (arviz.summary(arviz.convert_to_dataset(d), round_to=10) for d in (first, second))
    assert set(a.index) == set(b.index)
    return [
        ((a[name] - b[name]).abs() / np.hypot(a[f"mcse_{name}"], b[f"mcse_{name}"])).max()
        for name in ("mean", "sd")
    ]
