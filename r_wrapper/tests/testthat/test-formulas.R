expect_like_glm <- function(formula, data = people, ...) {
  fit <- nr_glm(formula, data, method = "cc", variance = "sandwich", ...)
  reference <- glm(formula, data = data, epsilon = 1e-14, ...)
  label <- deparse1(formula)
  testthat::expect_equal(coef(fit), coef(reference), tolerance = 1e-7, label = label)
  testthat::expect_equal(vcov(fit), sandwich::sandwich(reference), tolerance = 1e-6, label = label)
}

test_that("complete cases have glm's names, contrasts, estimates and robust standard errors", {
  degree <- 3
  formulas <- c(
    y ~ 1, y ~ g * x, y ~ g / x, y ~ 0 + g, y ~ 0 + flag:g, y ~ flag * town, y ~ grade * x,
    y ~ (x + z + flag)^2, y ~ poly(z, degree), y ~ splines::ns(x, 3):flag, y ~ I(x^2) + scale(x),
    y ~ relevel(g, "north") + C(grade, sum), y ~ cut(x, c(-9, 0, 1, 9)) + factor(unit %% 3),
    log(y) ~ I(x > 0) + offset(log(size))
  )
  for (formula in formulas) expect_like_glm(formula)
  expect_like_glm(y ~ ., people[c("y", "x", "g")])
})

test_that("families come as objects, functions or names", {
  expect_like_glm(I(y > 5) ~ x, family = binomial)
  expect_like_glm(factor(y > 5, c(TRUE, FALSE)) ~ x, family = "binomial")
  expect_like_glm(y ~ x, family = quasipoisson)
  expect_like_glm(y ~ x, family = Gamma)
  expect_equal(
    coef(nr_glm(dead ~ x, people, binomial("probit"), method = "cc")),
    coef(glm(dead ~ x, binomial("probit"), people, epsilon = 1e-14)),
    tolerance = 1e-7
  )
})

test_that("the contrasts option and a factor's own contrasts are followed", {
  data <- people
  contrasts(data$g) <- contr.helmert(3)
  expect_like_glm(y ~ g + x, data)
  old <- options(contrasts = c("contr.sum", "contr.poly"))
  on.exit(options(old))
  expect_like_glm(y ~ g * flag + town)
})

test_that("what a term learns from the data holds for new rows", {
  fit <- nr_glm(y ~ I(scale(x)^2) + I(z - mean(z)) + relevel(factor(town), "b"), people)
  expect_equal(predict(fit, people[5:6, ]), predict(fit)[5:6])
  expect_false(anyNA(predict(fit)[5:6]))
})

test_that("terms whose meaning would change are refused", {
  for (formula in c(y ~ cumsum(z), y ~ rank(x), y ~ cut(x, 3), y ~ ave(z, town))) {
    expect_error(nr_glm(formula, people), "depends on the other rows", class = "nr_input_error")
  }
  outside <- people$z
  expect_error(nr_glm(y ~ I(x * outside), people), "not a column of the data")
  expect_error(nr_glm(y ~ ifelse(is.na(x), 0, x), people), "tests for missing values")
  expect_error(nr_glm(y ~ x + (1 | unit), people), "no random")
})

test_that("Cox models have coxph's names and estimates", {
  formula <- Surv(time, dead) ~ x + g + strata(flag, town) + offset(z / 3)
  environment(formula) <- asNamespace("survival")
  fit <- nr_cox(formula, people, method = "cc", variance = "sandwich")
  reference <- survival::coxph(formula, people, robust = TRUE)
  expect_equal(coef(fit), coef(reference), tolerance = 1e-7)
  expect_equal(vcov(fit), vcov(reference), tolerance = 1e-6)
})

test_that("a design column is a bare name, a string, a formula, an expression or a vector", {
  expected <- coef(nr_glm(y ~ x + z, people, weights = "size"))
  expect_false(isTRUE(all.equal(expected, coef(nr_glm(y ~ x + z, people)))))
  name <- "size"
  expect_equal(coef(nr_glm(y ~ x + z, people, weights = size)), expected)
  expect_equal(coef(nr_glm(y ~ x + z, people, weights = name)), expected)
  expect_equal(coef(nr_glm(y ~ x + z, people, weights = ~size)), expected)
  expect_equal(coef(nr_glm(y ~ x + z, people, weights = 2 * size)), expected)
  expect_equal(coef(nr_glm(y ~ x + z, people, weights = people$size)), expected)
  expect_error(nr_glm(y ~ x, people, weights = 1:3), "each of the 400 rows")
})
