\name{oc_curve}
\alias{oc_curve}
\alias{prob_best}
\alias{prob_best_next}
\alias{prob_top}
\alias{prob_pairwise}
\alias{rank_summary}
\alias{rank_probabilities}
\alias{r_values}
\title{Which unit is best, and in what order they stand}
\description{Posterior probabilities that compare the units' true values.}
\usage{
prob_best(object, b = 0, among = NULL, largest = TRUE)
prob_best_next(object, c = 0, n_new = 1, among = NULL, largest = TRUE)
oc_curve(object, b = NULL, c = NULL, n_new = NULL, among = NULL, largest = TRUE)
prob_top(object, k, among = NULL, largest = TRUE)
prob_pairwise(object, b = 0, among = NULL, largest = TRUE)
rank_summary(object, level = 0.95, largest = TRUE, among = NULL)
rank_probabilities(object, among = NULL, largest = TRUE)
r_values(object, largest = TRUE)
}
\arguments{
\item{object}{The result of \code{\link{shrink}}.}
\item{b}{Margins between true values.}
\item{c, n_new}{Margins between the means of \code{n_new} new observations.}
\item{k}{The number of best units.}
\item{among}{The labels of the units to compare; by default all.}
\item{largest}{Whether large values are good.}
\item{level}{The coverage of the intervals for the ranks.}
}
\value{
\code{prob_best}, \code{prob_best_next} and \code{prob_top} give named vectors: the chance that a unit beats all
others by a margin, that its next result does, and that it is one of the best \code{k}. \code{oc_curve} gives
the first or the second as a matrix of margins by units. \code{prob_pairwise} gives the chance that the row's
unit beats the column's.

\code{rank_summary} gives a data frame of expected ranks and their limits, and \code{rank_probabilities} a matrix
of units by ranks. Of Henderson and Newton's \code{r_values}, the least is the best. The matrices leave out units
with missing values.
}
