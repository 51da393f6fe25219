# Save fits, with what the installed release makes of them, for tests/testthat/test-saved.R.
# Run it once for each version of the format: Rscript r_wrapper/tools/save-fits.R <version>

library(nonresponse)
source("r_wrapper/tests/testthat/helper-data.R")
people <- survey_like(200)
visits <- data.frame(
  id = seq_len(200), visit = rep(1:3, each = 200), flag = people$flag,
  y = c(people$z, people$x, people$y)
)

fits <- list(
  linear = nr_glm(y ~ poly(z, 2) + x + g, people),
  weighted = nr_glm(y ~ x + z + g, people, method = "ipw"),
  rates = nr_glm(dead ~ x + g + offset(log(size)), people, poisson, auxiliary = ~z, cluster = unit),
  ordinary = nr_glm(size ~ z, people),
  ccmv = nr_glm(flag ~ x + y + z, people, binomial, assume = "ccmv"),
  cox = nr_cox(Surv(time, dead) ~ x + g, people, auxiliary = ~ z + y),
  aalen = nr_aalen(Surv(time, dead) ~ x + y, people, times = c(0.3, 0.6)),
  gee = nr_gee(y ~ flag * visit, visits, id = id, time = visit),
  effect = nr_effect(y ~ flag + x + z, people, treatment = flag),
  proportions = nr_proportions(~g, people, auxiliary = ~ x + z)
)
predicting <- setdiff(names(fits), c("aalen", "proportions"))
results <- list(
  bootstrap = nr_bootstrap(fits$linear, 50, "normal", seed = 1),
  comparison = nr_compare(fits$linear, c("cc", "mar")),
  sensitivity = nr_sensitivity(fits$linear, "y", c(-0.5, 0, 0.5))
)
both <- c(fits, results)
saved <- list(
  fits = fits, results = results,
  printed = lapply(both, function(x) capture.output(print(x))),
  summaries = lapply(fits, function(x) capture.output(summary(x))),
  tidied = lapply(both, function(x) as.data.frame(tidy(x, conf.int = TRUE))),
  predicted = lapply(fits[predicting], function(x) {
    predict(x, x$data[1:20, ], type = "response", se.fit = TRUE, interval = "confidence")
  })
)
path <- sprintf("r_wrapper/tests/testthat/saved/version-%s.rds", commandArgs(TRUE)[1])
saveRDS(saved, path, compress = "xz")
