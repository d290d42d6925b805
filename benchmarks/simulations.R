# Prints a peer's intercept and coefficients: Rscript simulations.R relax|lmrob FILE N_ROWS
arguments <- commandArgs(trailingOnly = TRUE)
values <- readBin(arguments[2], "double", file.size(arguments[2]) / 8)
table <- matrix(values, nrow = as.integer(arguments[3]))
set.seed(0)
if (arguments[1] == "relax") {
  fit <- glmnet::cv.glmnet(table[, -1], table[, 1], family = "binomial", nfolds = 5,
                           nlambda = 50, relax = TRUE)
  cat(as.numeric(coef(fit, s = "lambda.min", gamma = "gamma.min")))
} else {
  cat(coef(robustbase::lmrob(table[, 1] ~ table[, -1])))
}
