\name{discoveries}
\alias{discoveries}
\alias{prob_exceeds}
\alias{prob_null}
\alias{lfsr}
\alias{svalues}
\alias{selection}
\alias{expected_loss}
\alias{report}
\title{Which units to flag, and which to keep}
\description{Decisions from the posterior, and a page that sets them out for other readers.}
\usage{
discoveries(object, threshold = NULL, fdr = 0.05)
prob_exceeds(object, threshold)
prob_null(object)
lfsr(object)
svalues(object)
selection(object, prob = 0.95, b = 0, among = NULL, largest = TRUE)
expected_loss(object, among = NULL, largest = TRUE)
report(object, file, title = NULL, threshold = NULL, largest = TRUE, fdr = 0.05)
}
\arguments{
\item{object}{The result of \code{\link{shrink}}.}
\item{threshold}{One number or, except for \code{report}, one per unit. By default it is the null, or else the
  overall mean.}
\item{fdr}{The largest expected share of wrong flags.}
\item{prob, b}{The set holds a unit within \code{b} of the best with the probability \code{prob}.}
\item{among}{The labels of the units to compare; by default all.}
\item{largest}{Whether large values are good.}
\item{file, title}{The HTML file to write, and its title.}
}
\value{
\code{discoveries} gives a data frame with \code{flag} (\code{"above"}, \code{"below"} or \code{""}) and
\code{prob}. A default threshold is its attribute \code{"threshold"}. \code{selection} gives a data frame of the
units to keep, each with the probability reached once it is added. \code{report} returns \code{file}, invisibly.

The rest give named vectors: the chance of exceeding the threshold, and of being exactly null; the local false
sign rate, and its running mean; and what choosing each unit costs on average, against choosing the best.
}
