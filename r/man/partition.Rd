\name{partition}
\alias{partition}
\alias{comembership}
\alias{n_clusters}
\alias{group_effects}
\title{Which units are alike}
\description{The clusters that a model finds, and the effects of the groups that it was given.}
\usage{
partition(object, loss = c("vi", "binder"))
comembership(object, among = NULL)
n_clusters(object)
group_effects(object)
}
\arguments{
\item{object}{The result of \code{\link{shrink}}.}
\item{loss}{The variation of information, or Binder's count of wrong pairs.}
\item{among}{The labels of some units; by default all.}
}
\value{
\code{partition} numbers the clusters from 1, in order of rising estimates. \code{comembership} gives the chance
that two units share a cluster, and \code{n_clusters} the chance of each number of clusters.

\code{group_effects} gives a data frame of each group's difference from the level above, on the scale of the
prior, with \code{bse} and 95\% limits. With several levels, it has a column \code{level}.
}
