\name{shrink}
\alias{shrink}
\alias{shrink.default}
\alias{shrink.formula}
\alias{shrink.escalc}
\alias{shrink.lm}
\alias{shrinkage_models}
\title{Shrink many noisy estimates}
\description{
Fit a model of the Python package \code{shrinkage}, which \code{\link{install_shrinkage}} sets up.
\code{shrinkage_models} names the models that need only data. \code{"FixedPrior"} is one more, which also needs a \code{prior}.
}
\usage{
shrink(x, ...)
\method{shrink}{default}(x, se = NULL, model = "Auto", ..., sei = NULL, vi = NULL, df = NULL,
       cov = NULL, V = NULL, lower = NULL, upper = NULL, trials = NULL,
       control_successes = NULL, control_trials = NULL, exposure = NULL,
       sd = NULL, n = NULL, control = NULL, replicates = NULL, unit = NULL,
       groups = NULL, structure = NULL, exog = NULL, labels = NULL, subset = NULL,
       na.action = c("exclude", "omit", "fail"), mode = NULL, m = NULL,
       portable = TRUE)
\method{shrink}{formula}(x, data = NULL, se = NULL, model = "Auto", ..., trials = NULL,
       sd = NULL, n = NULL, unit = NULL, family = NULL, groups = NULL,
       structure = NULL, labels = NULL, subset = NULL, mode = NULL, m = NULL)
\method{shrink}{escalc}(x, model = "Auto", ..., mode = NULL, m = NULL)
\method{shrink}{lm}(x, terms = NULL, model = "NormalNormal", ..., mode = NULL, m = NULL)
shrinkage_models()
}
\arguments{
\item{x}{The data, as in the section below; a formula with them as its response; the result of metafor's
  \code{escalc}; or a fit of \code{lm} or \code{glm}.}
\item{se, sei, vi}{Standard errors, under either name, or variances. Like the others below, each is one
  number, or one per unit. Named vectors and tables are matched to \code{x}, or to \code{labels}, by name.}
\item{model}{The name of a model, such as \code{"NormalNormal"} or \code{"normal-normal"}.}
\item{...}{Named options of the model, of its constructor or of its \code{fit} method, such as \code{method},
  \code{target}, \code{link}, \code{likelihood} or a \code{\link{prior_dist}}. One that does not apply is an error.
  Unless \code{rng} is among them, \code{\link{set.seed}} decides the random numbers. The other methods also
  take the arguments of the default one here.}
\item{df}{The degrees of freedom of estimated standard errors.}
\item{cov, V}{The covariance of the errors, under either name: a matrix, or a sparse one of \pkg{Matrix}.
  \code{"Auto"}, \code{"NormalNormal"} and \code{"HierarchicalNormal"} take it, as they do \code{groups} and \code{structure}.}
\item{lower, upper, trials, control_successes, control_trials, exposure, sd, n, control}{See below.}
\item{replicates}{Whether a matrix of two columns is replicates, or else successes and failures. It must be
  given if they are counts.}
\item{unit}{The unit of each observation. Units are ordered by first appearance.}
\item{family}{With \code{unit}: \code{gaussian}, or \code{binomial} for outcomes of 0 and 1.}
\item{groups}{The group of each unit, or a data frame with a column for each of several nested levels.
  With \code{unit}, it has a row for each observation.}
\item{structure}{Each unit's label in a factor that may cut across others, or a data frame with a column for
  each such factor. Their effects help to predict the true values, and stay in them. A lone factor is called after
  its variable, or else \code{"factor"}. With \code{unit}, it has a row for each observation.}
\item{exog}{A matrix of covariates, with a row for each unit. No intercept is added.}
\item{labels}{Names of the units; by default those of \code{x}. A factor stays a factor.}
\item{subset}{The rows to fit: a logical vector, positions or labels.}
\item{na.action}{What becomes of a unit with a missing value: it is left out of the fit and has
  \code{NA} in the results, it is left out of both, or it is an error.}
\item{mode, m}{Options of the sparse priors and of \code{"ProductPartition"}.}
\item{portable}{Whether the fit holds a copy of its results, so that it answers every question after
  \code{\link{readRDS}} or in another process. \code{FALSE} saves the time and memory of that copy.}
\item{data}{A data frame, in which the formula, \code{se}, \code{labels} and the rest are looked up. An
  \code{escalc} object is used in the same way.}
\item{terms}{The names of terms or of coefficients; by default all but the intercept. They are fitted with
  their covariance. To take them as independent, give \code{coef(summary(x))}.}
}
\section{Kinds of data}{
The arguments that come with \code{x} say what it is, and the printout says what was understood.
\tabular{ll}{
\strong{x} \tab \strong{With} \cr
Estimates \tab \code{se}, \code{sei} or \code{vi}, and perhaps \code{df}; or \code{cov} \cr
Estimates with limits \tab \code{lower}, \code{upper}, and perhaps \code{level} and \code{ratio = TRUE} \cr
A table of estimates and errors \tab a column \code{se}, \code{sei}, \code{vi} or \code{Std. Error} in it \cr
Successes \tab \code{trials} \cr
Successes in two arms \tab \code{trials}, \code{control_successes}, \code{control_trials}, and perhaps \code{effect} \cr
Counts of events \tab \code{exposure} \cr
Means \tab \code{sd} and \code{n} \cr
A row of replicates per unit \tab nothing, or a matrix \code{control} for their differences from it \cr
Single observations \tab \code{unit} \cr
Counts of categories \tab nothing
}
In a formula, as in \code{glm}, a response of two columns is successes and failures. The formula's covariates
help to predict each unit's true value. But with \code{unit}, each row is a pupil or a patient, and the
covariates are adjusted for: \code{shrink(y ~ x, d, unit = school)} is like lme4's \code{y ~ x + (1 | school)}.

With \code{unit}, the formula may also have lme4's \code{(1 | rater)}, \code{(1 | a:b)} and \code{(1 | a/b)}, but no
random slopes. Those effects are taken out of the true values, as the covariates are. \code{\link{effects.shrinkage}}
gives them.
}
\value{
An object of class \code{"shrinkage"}: see \code{\link{coef.shrinkage}}, \code{\link{prob_best}} and
\code{\link{discoveries}}. Its element \code{python} is the Python results object, and \code{hyperparams} is a
named vector.
}
\examples{
if (nzchar(Sys.getenv("RETICULATE_PYTHON")) && reticulate::py_module_available("shrinkage")) {
  fit <- shrink(c(a = 28, b = 8, c = -3, d = 7), c(15, 10, 16, 11), model = "HierarchicalNormal")
  print(coef(fit))
  shrink(weight ~ Time, ChickWeight, unit = Chick, groups = Diet, model = "NormalNormal")
}
}
