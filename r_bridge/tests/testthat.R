library(testthat)
library(sphstan)

test_check("sphstan")
