library(testthat)
library(nonresponse)

test_check("nonresponse")
