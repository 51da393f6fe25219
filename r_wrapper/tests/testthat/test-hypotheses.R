fit <- nr_glm(y ~ g * log(size) + x, people, auxiliary = ~z)

test_that("a contrast is text, multipliers or a function, in R's names", {
  row <- c(0, 1, 0, 0, 0, 0, -1)
  forms <- list(
    "geast - gnorth:log(size)", "`geast` = `gnorth:log(size)`", row,
    c(geast = 1, "gnorth:log(size)" = -1), function(b) b[["geast"]] - b[[7]]
  )
  for (form in forms) {
    found <- tidy(nr_contrast(fit, form))
    expect_equal(found$estimate, sum(row * coef(fit)))
    expect_equal(found$std.error^2, drop(row %*% vcov(fit) %*% row))
  }
  joint <- nr_contrast(fit, c("(Intercept) = 5", "exp(log(size)) = 1"))
  expect_named(coef(joint), c("(Intercept) = 5", "exp(log(size)) = 1"))
  expect_equal(unname(coef(joint)), c(coef(fit)[[1]] - 5, exp(coef(fit)[[4]]) - 1))
  expect_equal(confint(nr_contrast(fit, "x")), confint(fit, "x"))
  expect_error(nr_contrast(fit, "geest"), "geast", class = "nr_input_error")
  expect_error(nr_contrast(fit, 1:3), "as many as", class = "nr_input_error")
})

test_that("anova(), drop1() and car agree with car's own arithmetic", {
  like <- lm(y ~ g * log(size) + x, people)
  like$coefficients <- coef(fit)
  theirs <- car:::Anova.default(like, vcov. = vcov(fit), test.statistic = "Chisq")
  table <- anova(fit)
  expect_equal(rownames(table), labels(terms(fit)))
  expect_equal(table$Chisq, theirs$Chisq)
  expect_equal(car::Anova(fit), table)
  expect_equal(table["x", 4], tidy(fit)$p.value[5])
  expect_equal(drop1(fit), table[3:4, ], ignore_attr = TRUE)
  expect_error(drop1(fit, ~g), "no other contains")
  expect_equal(anova(update(fit, . ~ . - g:log(size)), fit), table[4, ], ignore_attr = TRUE)
  expect_error(anova(fit, update(fit, . ~ z)), "nr_contrast")
  theirs <- car:::Anova.default(like, type = 3, vcov. = vcov(fit), test.statistic = "Chisq")
  expect_equal(car::Anova(fit, type = 3)$Chisq, theirs$Chisq[-1])
  theirs <- car::linearHypothesis(fit, "x = 0.4")
  expect_equal(theirs[2, "Pr(>Chisq)"], nr_contrast(fit, "x = 0.4")$test$p_value)
})

test_that("car and multcomp find no difference where the complete rows show one", {
  set.seed(3)
  data <- data.frame(z = rnorm(3000), g = gl(3, 1000, labels = c("a", "b", "c")))
  data$y <- ifelse(runif(3000) < plogis(data$z * (data$g == "b") - 1), NA, data$z + rnorm(3000))
  ours <- nr_glm(y ~ g, data, auxiliary = ~ z * g)
  expect_lt(car::Anova(lm(y ~ g, data))[1, 4], 0.001)
  expect_gt(car::Anova(ours)[1, 4], 0.05)
  expect_gt(car::linearHypothesis(ours, "gb")[2, "Pr(>Chisq)"], 0.05)
  pairs <- summary(multcomp::glht(ours, multcomp::mcp(g = "Tukey")), multcomp::univariate())$test
  expected <- tidy(nr_contrast(ours, c("gb", "gc", "gc - gb")))
  expect_equal(unname(pairs$coefficients), expected$estimate)
  expect_equal(unname(pairs$sigma), expected$std.error)
})

test_that("multcomp follows the contrasts, and uses t when the rows are few", {
  few <- nr_glm(y ~ grade + z, people[1:40, ])
  found <- multcomp::glht(few, multcomp::mcp(grade = "Dunnett"))
  means <- predict(few, data.frame(grade = c("low", "mid", "top"), z = 0))
  expect_equal(unname(coef(found)), unname(means[2:3] - means[1]))
  expect_equal(found$df, floor(min(tidy(few)$df)))
})

test_that("comparisons and sensitivity analyses follow a contrast", {
  expected <- coef(nr_contrast(fit, "geast - gnorth"))[[1]]
  expect_equal(tidy(nr_compare(fit, "mar", contrast = "geast - gnorth"))$estimate, expected)
  row <- c(geast = 1, gnorth = -1)
  path <- tidy(nr_sensitivity(fit, "y", 0:1, contrast = row, where = ~flag))
  tilted <- update(fit, assume = mar(tilt = c(y = 1), where = ~flag))
  expect_equal(path$estimate[2], coef(nr_contrast(tilted, row))[[1]], tolerance = 1e-6)
})

test_that("profile intervals are near Wald's, and posterior draws come by chain", {
  likelihood <- nr_glm(size ~ x + z, people, assume = "covariate-mnar", method = "el")
  profile <- confint(likelihood, "x", method = "profile")
  expect_equal(profile, confint(likelihood, "x"), tolerance = 0.1)
  expect_false(isTRUE(all.equal(profile, confint(likelihood, "x"))))
  drawn <- nr_mean(~y, people, auxiliary = ~z, assume = mar(fit = bayes(chains = 2, draws = 400)))
  expect_equal(dim(drawn$draws[[1]]), c(400, 2))
})

test_that("the report is in R's words, and the user's text stays text", {
  data <- people
  levels(data$g)[2] <- "<b>east"
  curved <- nr_glm(y ~ g + log(size) + grade, data, subset = unit > 2)
  path <- nr_report(curved, tempfile(fileext = ".html"), c("cc", "mar"), "y", title = "A & <i>")
  page <- paste(readLines(path, warn = FALSE), collapse = "\n")
  expect_match(page, "y ~ g + log(size) + grade", fixed = TRUE)
  for (text in c("g&lt;b&gt;east", "grade.L", "A &amp; &lt;i&gt;")) {
    expect_match(page, text, fixed = TRUE)
  }
  expect_false(grepl("in_r\\(|term=[0-9]|<b>east", page))
})
