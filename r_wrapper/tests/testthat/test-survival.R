in_survival <- function(formula) `environment<-`(formula, asNamespace("survival"))

test_that("survfit() gives survival's steps and counts when the rows are complete", {
  for (formula in c(Surv(time, dead) ~ town, Surv(time / 2, time, dead) ~ 1)) {
    ours <- survival::survfit(nr_survival(formula, people, variance = "sandwich"))
    theirs <- survival::survfit(in_survival(formula), people)
    for (part in c("time", "surv", "n.risk", "n.event", "n.censor", "strata")) {
      expect_equal(ours[[part]], theirs[[part]], label = part)
    }
    found <- summary(ours, times = 0.5)
    expect_equal(found$std.err, summary(theirs, times = 0.5)$std.err, tolerance = 0.1)
  }
  expect_output(print(ours), "median")
  expect_error(print(ours, rmean = 1), "nr_curves")
})

test_that("a Cox model's curves are those of weighted coxph", {
  formula <- in_survival(Surv(time, dead) ~ x + g)
  ours <- nr_cox(formula, people, auxiliary = ~z, method = "ipw")
  data <- subset(cbind(people, w = weights(ours)), w > 0)
  rows <- data.frame(x = 0:1, g = "east")
  theirs <- survival::survfit(survival::coxph(formula, data, weights = w, model = TRUE), rows)
  expect_equal(survival::survfit(ours, rows)$surv, c(theirs$surv), tolerance = 1e-6)
  curves <- nr_curves(ours, rows, times = c(0.5, 1))
  expect_equal(tidy(curves)$estimate, c(summary(theirs, times = c(0.5, 1))$surv), tolerance = 1e-6)
  expect_equal(nrow(nr_margins(ours, "g", times = 1)$means), 3)
  pdf(NULL)
  on.exit(dev.off())
  expect_identical(plot(curves), curves)
  expect_silent(plot(survival::survfit(ours, rows), conf.int = TRUE))
})

test_that("curves allow for missing groups, by weights or by imputation", {
  set.seed(5)
  times <- data.frame(time = round(rexp(3000, exp(2 * skewed$full$z)), 1) + 0.1, dead = 1)
  height <- function(fit) summary(fit, times = 1)$surv
  formula <- in_survival(Surv(time, dead) ~ g)
  truth <- height(survival::survfit(formula, cbind(skewed$full, times)))
  data <- cbind(skewed$lacking("g"), times)
  bias <- height(survival::survfit(formula, data)) - truth
  for (method in list("aipw", mi(5))) {
    fit <- nr_survival(formula, data, times = 1, auxiliary = ~z, method = method)
    expect_equal(height(survival::survfit(fit)), unname(coef(fit)))
    expect_lt(max(abs(coef(fit) - truth)), 2.5 * sqrt(max(vcov(fit))))
    expect_gt(max(bias), 2.5 * sqrt(max(vcov(fit))))
  }
})
