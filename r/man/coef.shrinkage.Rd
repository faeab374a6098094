\name{coef.shrinkage}
\alias{coef.shrinkage}
\alias{fitted.shrinkage}
\alias{residuals.shrinkage}
\alias{confint.shrinkage}
\alias{quantile.shrinkage}
\alias{vcov.shrinkage}
\alias{simulate.shrinkage}
\alias{logLik.shrinkage}
\alias{nobs.shrinkage}
\alias{formula.shrinkage}
\alias{update.shrinkage}
\alias{as.data.frame.shrinkage}
\alias{print.shrinkage}
\alias{summary.shrinkage}
\alias{plot.shrinkage}
\title{Read a shrinkage fit}
\description{R's usual methods, for the result of \code{\link{shrink}}.}
\usage{
\method{coef}{shrinkage}(object, ...)
\method{fitted}{shrinkage}(object, ...)
\method{residuals}{shrinkage}(object, ...)
\method{confint}{shrinkage}(object, parm, level = 0.95, method = c("default", "posterior"), ...)
\method{quantile}{shrinkage}(x, probs = c(0.025, 0.25, 0.5, 0.75, 0.975),
         method = c("default", "posterior"), ...)
\method{vcov}{shrinkage}(object, among = NULL, complete = TRUE, ...)
\method{simulate}{shrinkage}(object, nsim = 1, seed = NULL, ...)
\method{logLik}{shrinkage}(object, ...)
\method{nobs}{shrinkage}(object, use.fallback = FALSE, ...)
\method{formula}{shrinkage}(x, ...)
\method{update}{shrinkage}(object, formula., ..., evaluate = TRUE)
\method{as.data.frame}{shrinkage}(x, row.names = NULL, optional = FALSE, ...,
              stringsAsFactors = FALSE)
\method{print}{shrinkage}(x, digits = 3, ...)
\method{summary}{shrinkage}(object, level = 0.95, max_rows = 60, ...)
\method{plot}{shrinkage}(x, type = c("forest", "shrinkage", "oc", "comembership"), ...)
}
\arguments{
\item{object, x}{A fit.}
\item{parm}{The names or positions of some units.}
\item{level}{The coverage of the intervals.}
\item{method}{Some models widen their default intervals for the error in the fitted prior.
  \code{"posterior"} gives the posterior's own.}
\item{probs}{Probabilities strictly between 0 and 1.}
\item{among}{The labels of some units.}
\item{complete}{Whether units with missing values keep their rows and columns.}
\item{nsim, seed}{The number of draws, and a seed for them. Without one, \code{\link{set.seed}} decides.}
\item{formula., evaluate}{As in \code{\link{update}}.}
\item{row.names, stringsAsFactors}{As in \code{\link{as.data.frame}}.}
\item{optional, use.fallback}{R's own functions pass these. They make no difference here.}
\item{digits}{Significant digits.}
\item{max_rows}{The most units to print.}
\item{type}{Which plot.}
\item{...}{For \code{plot}, graphical parameters; for \code{print}, arguments of \code{\link{print.default}};
  for \code{update}, arguments of \code{\link{shrink}}. Elsewhere any is an error.}
}
\value{
\code{coef} and \code{fitted} give the units' estimates as a named vector, and \code{residuals} the observed
values less those. \code{confint} and \code{quantile} give a row for each unit, and \code{vcov} the posterior
covariance of the true values. \code{simulate} draws the true values, and not new data, from their joint
posterior: it gives a row for each draw.

\code{nobs} counts the units that were fitted. \code{logLik} is the marginal log-likelihood, and never the
restricted one. Its \code{df} is \code{NA} unless the prior has a set number of fitted or fixed parameters.

\code{as.data.frame} has the columns \code{label}, \code{observed}, \code{se}, \code{estimate},
\code{bse}, \code{lower} and \code{upper}, then the model's own. \code{summary} gives a list with
\code{units}, \code{hyperparams} and \code{converged}. \code{plot} returns what it drew, invisibly.
}
\seealso{\code{\link{predict.shrinkage}}, \code{\link{tidy.shrinkage}}}
