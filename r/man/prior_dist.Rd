\name{prior_dist}
\alias{prior_dist}
\alias{print.shrinkage_prior}
\title{A prior distribution}
\description{
For the \code{prior} of the model \code{"FixedPrior"}, and the \code{tau_prior} and \code{mean_prior} of
\code{"HierarchicalNormal"}. The family and its parameters are checked by \code{\link{shrink}}.
}
\usage{
prior_dist(family, ...)
}
\arguments{
\item{family}{One of the names below.}
\item{...}{Its parameters, by name.}
}
\details{
\tabular{ll}{
\code{"normal"} \tab \code{mean = 0, sd = 1} \cr
\code{"t"} \tab \code{df, location = 0, scale = 1} \cr
\code{"cauchy"}, \code{"laplace"}, \code{"logistic"} \tab \code{location = 0, scale = 1} \cr
\code{"uniform"} \tab \code{min = 0, max = 1} \cr
\code{"beta"} \tab \code{shape1, shape2} \cr
\code{"gamma"} \tab \code{shape, rate = 1} \cr
\code{"exponential"} \tab \code{rate = 1} \cr
\code{"lognormal"} \tab \code{meanlog = 0, sdlog = 1} \cr
\code{"half_normal"} \tab \code{sd = 1} \cr
\code{"half_cauchy"} \tab \code{scale = 1} \cr
\code{"multivariate_normal"} \tab \code{mean, cov}
}
}
\value{An object of class \code{"shrinkage_prior"}.}
\examples{
prior_dist("beta", shape1 = 2, shape2 = 38)
}
