data <- people[c("y", "x", "g", "z", "town", "flag", "grade")]
data$flag[1:9] <- data$town[5:20] <- data$grade[30:33] <- NA
imputed <- nr_impute(data, m = 5, seed = 1, analysis = y ~ x * g + I(z^2))

test_that("an imputed fit is a fit like any other, with its fractions of missing information", {
  fit <- nr_glm(y ~ x + g, people, auxiliary = ~z, method = mi(10, 1, c(x = "pmm")))
  expect_named(tidy(fit)[-(1:5)], c("df", "fmi", "mc.error"))
  expect_true(all(tidy(fit)$fmi > 0 & tidy(fit)$fmi < 1))
  expect_output(print(summary(fit)), "10 imputations \\(seed 1\\).*FMI")
  expect_equal(subset(nr_diagnostics(fit)$imputed, variable == "x")$model, "pmm")
  compared <- tidy(nr_compare(fit, list("cc", mi(10, 1, c(x = "pmm")))))
  expect_equal(compared$estimate[5:8], unname(coef(fit)))
  expect_error(weights(fit), "multiply imputed", class = "nr_input_error")
  expect_error(update(fit, method = mi(1)), "from 2", class = "nr_input_error")
  path <- tempfile(fileext = ".rds")
  saveRDS(fit, path)
  printed <- in_new_session(c(
    "library(nonresponse)", sprintf("fit <- readRDS(%s)", deparse(path)),
    "invisible(list(capture.output(summary(fit)), tidy(fit))); cat(reticulate::py_available(), '')",
    "cat(sprintf('%.8f', nr_contrast(fit, 'x')$fmi))"
  ))
  expect_equal(printed, sprintf("FALSE %.8f", fit$fmi[2]))
})

test_that("with() uses the imputations before mice is loaded", {
  path <- tempfile(fileext = ".rds")
  saveRDS(imputed, path)
  printed <- in_new_session(c(
    "library(nonresponse)", sprintf("imputed <- readRDS(%s)", deparse(path)), "y <- 0",
    "local({ k <- 2; cat(length(unique(with(imputed, mean(k * y))$analyses))) })"
  ))
  expect_equal(printed, "5")
})

test_that("a shift moves the imputed values where it is told to", {
  fit <- nr_mean(~y, people, auxiliary = ~z, method = mi(5))
  shifted <- update(fit, assume = mar(shift = c(y = 2), where = ~ town == "a"))
  expect_equal(coef(shifted) - coef(fit), c(y = 2 * with(people, mean(is.na(y) & town == "a"))))
  expect_output(print(shifted), 'town == "a"', fixed = TRUE)
  both <- list(~ town == "a", ~ town != "a")
  grid <- nr_sensitivity(fit, "y", list(c(0, 2), c(0, 1)), kind = "shift", where = both)
  expect_equal(subset(tidy(grid), shift == 2 & shift_2 == 0)$estimate, coef(shifted)[[1]])
  pdf(NULL)
  on.exit(dev.off())
  expect_identical(plot(grid), grid)
  expect_error(mar(where = town == "a"), "where = ~ town", class = "nr_input_error")
})

test_that("completed data keep their types, names and observed values", {
  expect_true(mice::is.mids(imputed))
  for (completed in mice::complete(imputed, "all")) {
    expect_false(anyNA(completed))
    expect_identical(lapply(completed, class), lapply(data, class))
    expect_identical(replace(completed, is.na(data), NA), data)
  }
  expect_equal(dim(mice::complete(imputed, "long", include = TRUE)), c(2400, 9))
  expect_false(identical(mice::complete(imputed, 1), mice::complete(imputed, 2)))
  odd <- list2DF(list(`a b` = people$x, day = .Date(round(people$y * 9)), y = people$z))[-1, ]
  completed <- mice::complete(nr_impute(odd, 2, exclude = "a b"))
  expect_identical(completed$`a b`, odd$`a b`)
  expect_true(inherits(completed$day, "Date") && all(completed$day %in% na.omit(odd$day)))
})

test_that("nr_pool(), mice and mitools agree", {
  fits <- with(imputed, lm(y ~ x * g))
  ours <- tidy(nr_pool(fits))
  theirs <- mice::pool(fits)$pooled
  expect_equal(ours$estimate, theirs$estimate)
  expect_equal(ours$std.error^2, theirs$t)
  expect_equal(ours$df, theirs$df, tolerance = 1e-3)
  expect_equal(ours$fmi, theirs$fmi, tolerance = 1e-3)
  frames <- mitools::imputationList(mice::complete(imputed, "all"))
  expect_equal(vcov(mitools::MIcombine(with(frames, lm(y ~ x * g)))), vcov(nr_pool(fits)))
  own <- lapply(mice::complete(imputed, "all"), function(one) nr_glm(y ~ x * g, one))
  expect_equal(vcov(nr_pool(own)), vcov(mitools::MIcombine(own)))
  expect_equal(tidy(nr_pool(own))$std.error^2, mice::pool(own, dfcom = 395)$pooled$t)
  for (pooled in list(nr_pool(own), nr_pool(fits))) {
    expect_equal(tidy(nr_contrast(pooled, "x:geast")), tidy(pooled)[5, ])
  }
  expect_error(nr_pool(list(own[[1]], nr_glm(y ~ x * g, data))), "missing values")
  expect_error(nr_pool(own[[1]]), "list of fits")
  cox <- with(imputed, survival::coxph(survival::Surv(people$time, people$dead) ~ x))
  expect_equal(tidy(nr_pool(cox))$df, mice::pool(cox)$pooled$df, tolerance = 1e-3)
})

test_that("the imputations remove the complete rows' bias, and a fit lends its design", {
  lacking <- skewed$lacking("x")[c("x", "z", "y", "w")]
  fit <- nr_glm(y ~ x, lacking, weights = 2 * w, method = "cc")
  found <- tidy(nr_pool(with(nr_impute(lacking, 5, analysis = fit), lm(x ~ 1))))
  expect_lt(abs(found$estimate - mean(skewed$full$x)), 2 * found$std.error)
  expect_gt(found$estimate - mean(skewed$complete$x), 10 * found$std.error)
  counted <- nr_impute(cbind(people[c("x", "z")], n = 1:2), 2, counts = n)
  expect_equal(dim(na.omit(mice::complete(counted))), c(600, 3))
})

test_that("it prints, and draws with mice's plots and its own", {
  expect_output(print(imputed), "y ~ x * g + I(z^2)", fixed = TRUE)
  pdf(NULL)
  on.exit(dev.off())
  expect_identical(plot(imputed), imputed)
  plots <- list(
    mice::densityplot(imputed, ~ x + y), mice::stripplot(imputed, x ~ .imp),
    mice::bwplot(imputed, y ~ .imp), mice::xyplot(imputed, y ~ x)
  )
  for (each in plots) expect_s3_class(print(each), "trellis")
  expect_equal(nrow(mice::complete(mice::filter(imputed, z > 0))), sum(data$z > 0))
})
