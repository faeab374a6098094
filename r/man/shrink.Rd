\name{shrink}
\alias{shrink}
\alias{shrink.default}
\alias{shrink.formula}
\alias{shrinkage_models}
\title{Shrink many noisy estimates}
\description{
Fit a model of the Python package \code{shrinkage}. Set \env{RETICULATE_PYTHON} to a Python that has
it before the first call. \code{shrinkage_models} names the models.
}
\usage{
shrink(x, ...)
\method{shrink}{default}(x, se = NULL, model = "Auto", ..., trials = NULL, sd = NULL, n = NULL,
       exog = NULL, labels = NULL, na.action = c("exclude", "omit", "fail"))
\method{shrink}{formula}(x, data = NULL, se = NULL, model = "Auto", ..., trials = NULL,
       sd = NULL, n = NULL, labels = NULL)
shrinkage_models()
}
\arguments{
\item{x}{Estimates (with \code{se}), successes (with \code{trials}), group means (with \code{sd} and
  \code{n}), a matrix with a row of replicates per unit, or counts of categories (alone). Or a formula
  with one of these as its response; there, as in \code{glm}, two columns are successes and failures.}
\item{se, trials, sd, n}{One number, or one per unit. Named vectors are matched to \code{x} by name.}
\item{model}{The name of a model, such as \code{"NormalNormal"} or \code{"normal-normal"}.}
\item{...}{Named options of the model or of its \code{fit} method. Unless \code{rng} is among them,
  \code{\link{set.seed}} decides the random numbers.}
\item{exog}{A matrix of covariates. No intercept is added.}
\item{labels}{Names of the units; by default those of \code{x}. A factor stays a factor.}
\item{na.action}{What becomes of a unit with a missing value: it is left out of the fit and has
  \code{NA} in the results, it is left out of both, or it is an error.}
\item{data}{A data frame, in which the formula, \code{se}, \code{labels} and the rest are looked up.}
}
\value{
An object of class \code{"shrinkage"}: see \code{\link{coef.shrinkage}}. Its element \code{python}
is the Python results object, and \code{hyperparams} is a named vector. After \code{\link{readRDS}}
the estimates and 95\% intervals remain, but new questions need a new fit.
}
\examples{
if (reticulate::py_module_available("shrinkage")) {
  fit <- shrink(c(a = 28, b = 8, c = -3, d = 7), c(15, 10, 16, 11), model = "HierarchicalNormal")
  coef(fit)
}
}
