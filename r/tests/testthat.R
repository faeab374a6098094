library(testthat)
library(shrinkage)

test_check("shrinkage")
