\name{fit_member}
\alias{fit_member}
\alias{plug_in}
\alias{prior_coefficients}
\title{The prior, and the other members of a fit}
\description{
\code{prior_coefficients} gives the regression for the prior's mean, or the slopes of rows. \code{plug_in} takes
the fitted prior as known, as ebnm does. \code{fit_member} reaches any other member of the Python results that is
a table, a number, text or another fit.
}
\usage{
prior_coefficients(object)
plug_in(object)
fit_member(object, name, ...)
}
\arguments{
\item{object}{The result of \code{\link{shrink}}.}
\item{name}{A member, such as \code{"diagnostics"}, \code{"candidates"}, \code{"variances"} or \code{"working"}.}
\item{...}{Its named arguments.}
}
\value{
A matrix; a fit; and the member. There a table becomes a data frame whose index is the column \code{label}, and
which leaves out units with missing values.
}
