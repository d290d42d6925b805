# Times glmnet on the problem that paths.py wrote to a folder: Rscript glmnet.R FOLDER path|cv FAMILY
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
read <- function(name) {
  file <- file.path(arguments[1], name)
  readBin(file, "double", file.size(file) / 8)
}
family <- arguments[3]
y <- if (family == "binomial") factor(read("y")) else read("y")
alphas <- read("alphas")
if (file.exists(file.path(arguments[1], "indptr"))) {
  X <- Matrix::sparseMatrix(i = read("indices"), p = read("indptr"), x = read("X"),
                            dims = read("shape"), index1 = FALSE)
} else {
  X <- matrix(read("X"), nrow = length(y))
}
if (nlevels(y) > 2) family <- "multinomial"
folds <- read("folds")
glmnet.control(fdev = 0, devmax = 1)
run <- function() {
  if (arguments[2] == "path") {
    glmnet(X, y, family, lambda = alphas, standardize = FALSE)
  } else {
    cv.glmnet(X, y, family = family, lambda = alphas, foldid = folds, standardize = FALSE)
  }
}
times <- c()
while (sum(times) < 1 && length(times) < 31) {
  start <- Sys.time()
  suppressWarnings(run())
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
cat(median(times))
