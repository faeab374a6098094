\name{tidy.shrinkage}
\alias{tidy.shrinkage}
\alias{augment.shrinkage}
\alias{glance.shrinkage}
\title{Tidy a shrinkage fit}
\description{Methods for the generics of \pkg{broom}.}
\usage{
\method{tidy}{shrinkage}(x, effects = c("units", "prior", "groups"), conf.int = FALSE,
     conf.level = 0.95, ...)
\method{augment}{shrinkage}(x, data = NULL, newdata = NULL, conf.level = 0.95, ...)
\method{glance}{shrinkage}(x, ...)
}
\arguments{
\item{x}{The result of \code{\link{shrink}}.}
\item{effects}{Whether to list the units, the prior's parameters or the groups; or the name of a factor, for its
  \code{\link[=effects.shrinkage]{effects}}.}
\item{conf.int, conf.level}{Whether to add limits, and their coverage. Only the units take another than 0.95.}
\item{data}{A data frame with a row for each unit.}
\item{newdata, ...}{For \code{augment}, as in \code{\link{predict.shrinkage}}.}
}
\value{
A tibble, or a data frame if \pkg{tibble} is absent. \code{tidy} has \code{term}, \code{estimate} and
\code{std.error}. \code{augment} adds \code{.fitted}, \code{.se.fit}, \code{.lower}, \code{.upper} and
\code{.resid}. \code{glance} has one row.
}
