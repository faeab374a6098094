\name{predict.shrinkage}
\alias{predict.shrinkage}
\title{Estimate new units under a fitted prior}
\description{The new units do not change the prior.}
\usage{
\method{predict}{shrinkage}(object, newdata = NULL, ..., full = FALSE)
}
\arguments{
\item{object}{The result of \code{\link{shrink}}.}
\item{newdata}{New data of the kind that was fitted, as the \code{x} of \code{shrink}. After a fit to replicates,
  give means with \code{se} and \code{df}. After a formula, give a data frame: the fit's \code{se}, \code{unit}
  and the like are looked up in it, and if it lacks the response, its units get the prior.}
\item{...}{What comes with the new data, as in \code{shrink}: \code{se}, \code{trials}, \code{groups},
  \code{structure}, \code{exog}, \code{labels} and so on. A label of \code{groups}, of \code{structure} or of a
  factor in brackets has its fitted effect, or a new one if the fit lacks it.}
\item{full}{Whether to return a whole fit, with intervals and ranks.}
}
\value{A named vector of estimates, or an object of class \code{"shrinkage"}.}
