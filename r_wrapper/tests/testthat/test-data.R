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
