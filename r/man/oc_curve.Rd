\name{oc_curve}
\alias{oc_curve}
\alias{prob_best}
\alias{rank_summary}
\alias{comembership}
\title{Which unit is best, and which are alike}
\description{
The posterior probability that a unit beats all others by a margin; its rank; and the probability that
two units share a cluster, in models that have clusters.
}
\usage{
oc_curve(object, b = NULL, c = NULL, n_new = NULL, among = NULL, largest = TRUE)
prob_best(object, b = 0, among = NULL, largest = TRUE)
rank_summary(object, level = 0.95, largest = TRUE)
comembership(object, among = NULL)
}
\arguments{
\item{object}{The result of \code{\link{shrink}}.}
\item{b}{Margins between true values.}
\item{c, n_new}{Margins between the means of \code{n_new} new observations.}
\item{among}{The labels of the units to compare; by default all.}
\item{largest}{Whether large values are good.}
\item{level}{The coverage of the intervals for the ranks.}
}
\value{
A matrix of margins by units; a named vector; a data frame; and a matrix of units by units. The
matrices leave out units with missing values.
}
