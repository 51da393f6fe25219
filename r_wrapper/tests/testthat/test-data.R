test_that("Python counts the same missing values as R in every type of column", {
  data <- data.frame(
    integer = c(1L, NA, 3L, 4L), double = c(NA, NaN, 1.5, 2), logical = c(TRUE, FALSE, NA, TRUE),
    character = c("NA", "b", "a", NA), factor = addNA(factor(c(NA, "u", "v", NA))),
    ordered = ordered(c("lo", NA, NA, NA)), date = as.Date(c(NA, "2020-02-29", NA, "1960-01-01"))
  )
  data$labelled <- haven::labelled_spss(c(1, 9, haven::tagged_na("a"), 2), c(no = 1), na_values = 9)
  found <- nr_patterns(data)$variables
  expect_equal(
    found$missing[match(names(data), found$variable)], c(1, 2, 1, 1, 2, 3, 2, 2),
    ignore_attr = TRUE
  )
})

test_that("tibbles, integers, text and labelled columns give what plain columns give", {
  plain <- transform(people, x = round(10 * x))
  expected <- nr_glm(y ~ x + g + z, plain)
  other <- tibble::as_tibble(plain)
  other$x <- as.integer(other$x)
  codes <- replace(as.double(plain$g), is.na(plain$g), 9)
  labels <- c(west = 1, east = 2, north = 3, refused = 9)
  other$g <- haven::labelled_spss(codes, labels, na_values = 9)
  fit <- nr_glm(y ~ x + g + z, other)
  expect_equal(coef(fit), coef(expected), tolerance = 1e-12)
  expect_equal(predict(fit, other[1:3, ]), predict(expected, plain[1:3, ]), tolerance = 1e-12)
  expect_equal(weights(fit) == 0, !complete.cases(plain[c("y", "x", "g")]))
})

test_that("a partly labelled column is numeric, with a warning", {
  data <- people
  data$unit <- haven::labelled(data$unit, c(unknown = 40L))
  expect_warning(fit <- nr_glm(y ~ unit, data), "40 = unknown", class = "nr_warning")
  expect_equal(coef(fit), coef(nr_glm(y ~ unit, people)))
})

test_that("levels keep their order and their letters", {
  levels <- c("\u00d8st", "\u6771\u4eac", iconv("caf\u00e9", "UTF-8", "latin1"))
  data <- people
  levels(data$g) <- levels
  names(data)[names(data) == "g"] <- "r\u00e9gion"
  fit <- nr_proportions("r\u00e9gion", data, auxiliary = ~z)
  expect_equal(names(coef(fit)), paste0("r\u00e9gion=", levels))
  expect_equal(unname(coef(fit)), unname(coef(nr_proportions(~g, people, auxiliary = ~z))))
})

test_that("text in the wrong encoding still equals itself in a formula", {
  data <- people
  data$town[data$town == "a"] <- broken <- rawToChar(as.raw(c(0x63, 0xe9)))
  expect_equal(
    unname(coef(nr_glm(y ~ I(town %in% c(broken, "b")), data))),
    unname(coef(nr_glm(y ~ I(town %in% c("a", "b")), people)))
  )
})

test_that("names and values that look like code stay text", {
  marker <- tempfile()
  code <- c(sprintf("file.create('%s')", marker), sprintf("open('%s', 'w')", marker), "a`b ~ c")
  expected <- nr_glm(y ~ x + g, people, auxiliary = ~z)
  for (text in code) {
    data <- people[c("y", "x", "g", "z")]
    levels(data$g)[2] <- text
    names(data)[c(2, 4)] <- c(text, paste(text, "+ 1"))
    formula <- eval(bquote(y ~ .(as.name(text)) + g))
    fit <- nr_glm(formula, data, auxiliary = names(data)[4])
    expect_equal(unname(coef(fit)), unname(coef(expected)))
    expect_equal(names(coef(fit)), names(coef(lm(formula, data))))
    expect_error(nr_mean(text, people), class = "nr_input_error")
  }
  expect_false(anyNA(nr_compare(fit, "mice")$table$estimate))
  expect_false(file.exists(marker))
})

test_that("a list column is harmless until it is used", {
  data <- people
  data$notes <- as.list(data$z)
  expect_equal(coef(nr_glm(y ~ x, data)), coef(nr_glm(y ~ x, people)))
  expect_error(nr_glm(y ~ x + notes, data), "notes", class = "nr_input_error")
})

test_that("Latin-1 bytes that are marked as UTF-8 have the levels of lm()", {
  towns <- `Encoding<-`(c("caf\xe9", "caff", "\xc4rzte"), "UTF-8")
  data <- transform(people, town = towns[match(town, c("a", "b", "C"))])
  for (formula in c(y ~ town, y ~ factor(town), y ~ I(town == towns[1]))) {
    fit <- nr_glm(formula, data, method = "cc")
    expect_equal(unname(coef(fit)), unname(coef(lm(formula, data))))
    expect_equal(predict(fit, data[1:9, ]), predict(lm(formula, data), data[1:9, ]))
  }
})

test_that("a column may hold a Surv object, whether or not it is used", {
  data <- people
  data$time[3] <- NA
  data$s <- survival::Surv(data$time, data$dead)
  data$late <- survival::Surv(data$time / 2, data$time, data$dead)
  fit <- nr_cox(s ~ x + g, data)
  expect_equal(vcov(fit), vcov(nr_cox(Surv(time, dead) ~ x + g, data)))
  expect_equal(predict(fit, data[1:2, ]), predict(fit)[1:2])
  expect_equal(
    coef(nr_cox(late ~ z, data, method = "cc")), coef(survival::coxph(late ~ z, data)),
    tolerance = 1e-7
  )
  expect_equal(coef(nr_cox(s ~ ., data[c("s", "x", "g")])), coef(fit))
  found <- nr_patterns(data)$variables
  expect_equal(found$missing[found$variable == "s"], 1)
  dotted <- nr_mean(~y, data[c("y", "z", "s")], auxiliary = ".")
  expect_equal(coef(dotted), coef(nr_mean(~y, data, auxiliary = ~z)))
  data$s <- survival::Surv(data$time, data$dead, type = "left")
  expect_error(nr_cox(s ~ x, data), "right-censored", class = "nr_input_error")
})

test_that("files, data sets and simulations come as data frames", {
  path <- tempfile(fileext = ".csv")
  writeLines(c("id;dose;arm", "007;1,5;a", "008;-99;b", "009;2;"), path)
  found <- nr_read(path, na_values = list(dose = -99), text = "id")
  expect_equal(found$dose, c(1.5, NA, 2))
  expect_equal(as.character(found$id), c("007", "008", "009"))
  expect_error(nr_read(tempfile(fileext = ".csv")), class = "nr_input_error")
  expect_equal(colSums(is.na(nr_dataset("nhefs")))[["wt82_71"]], 63)
  drawn <- nr_simulate("nonmonotone", 200, seed = 1)
  expect_named(drawn$truth, names(coef(nr_glm(drawn$formula, drawn$data, drawn$family))))
  expect_error(nr_simulate("nonmonotone", 200, arms = 2), "not an argument", class = "nr_error")
})

test_that("a study tabulates R's own estimators, and counts failures and warnings", {
  design <- function() list(data = data.frame(y = rnorm(12, 1)), truth = c("(Intercept)" = 1))
  fussy <- function(drawn) {
    if (drawn$data$y[1] > 1) nr_glm(y ~ absent, drawn$data)
    warning("noted")
    lm(y ~ 1, drawn$data)
  }
  set.seed(1)
  found <- nr_study(design, list(lm = function(drawn) lm(y ~ 1, drawn$data), fussy = fussy), 20)
  set.seed(1)
  y <- matrix(rnorm(240, 1), 12)
  covers <- apply(y, 2, function(x) t.test(x, mu = 1)$p.value > 0.05)
  expect_equal(found$bias, c(mean(y), mean(y[, y[1, ] <= 1])) - 1)
  expect_equal(found$coverage[1], mean(covers))
  expect_equal(c(found$failed, found$warned), c(0, sum(y[1, ] > 1), 0, sum(y[1, ] <= 1)))
  expect_error(nr_study(design, list(fussy)), "distinct names", class = "nr_input_error")
})
