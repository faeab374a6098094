\name{coef.shrinkage}
\alias{coef.shrinkage}
\alias{fitted.shrinkage}
\alias{confint.shrinkage}
\alias{as.data.frame.shrinkage}
\alias{print.shrinkage}
\alias{summary.shrinkage}
\alias{plot.shrinkage}
\title{Read a shrinkage fit}
\description{R's usual methods, for the result of \code{\link{shrink}}.}
\usage{
\method{coef}{shrinkage}(object, ...)
\method{fitted}{shrinkage}(object, ...)
\method{confint}{shrinkage}(object, parm, level = 0.95, ...)
\method{as.data.frame}{shrinkage}(x, row.names = NULL, optional = FALSE, ...)
\method{print}{shrinkage}(x, digits = 3, ...)
\method{summary}{shrinkage}(object, level = 0.95, ...)
\method{plot}{shrinkage}(x, type = c("forest", "shrinkage", "oc", "comembership"), ...)
}
\arguments{
\item{object, x}{A fit.}
\item{parm}{The names or positions of some units.}
\item{level}{The coverage of the intervals.}
\item{row.names, optional}{As in \code{\link{as.data.frame}}; the second is ignored.}
\item{digits}{Significant digits.}
\item{type}{Which plot.}
\item{...}{For \code{plot}, graphical parameters; otherwise ignored.}
}
\value{
\code{coef} and \code{fitted} give the units' estimates as a named vector, and \code{confint} a matrix.
\code{as.data.frame} has the columns \code{label}, \code{observed}, \code{se}, \code{estimate},
\code{bse}, \code{lower} and \code{upper}, then the model's own. \code{summary} gives a list with
\code{units}, \code{hyperparams} and \code{converged}. \code{plot} returns what it drew, invisibly.
}
