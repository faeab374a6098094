\name{effects.shrinkage}
\alias{effects.shrinkage}
\title{The effects of raters, sites or groups}
\description{One factor's effects as a fit of their own, with intervals, ranks and flags as units have.}
\usage{
\method{effects}{shrinkage}(object, name, total = FALSE, ...)
}
\arguments{
\item{object}{The result of \code{\link{shrink}}.}
\item{name}{That of a factor in brackets or in \code{structure}, or of a level of \code{groups}. It follows
  \code{tau2_} in \code{object$hyperparams}.}
\item{total}{Whether to give the value of a typical unit with each label, on the scale of the results. By default
  the effects are differences on the scale of the prior, from the average or from the level above.}
\item{...}{Not used.}
}
\value{An object of class \code{"shrinkage"}, whose units are the factor's labels.}
\examples{
if (nzchar(Sys.getenv("RETICULATE_PYTHON")) && reticulate::py_module_available("shrinkage")) {
  fit <- shrink(decrease ~ (1 | rowpos), OrchardSprays, unit = treatment, model = "NormalNormal")
  confint(effects(fit, "rowpos"))
}
}
