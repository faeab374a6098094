\name{install_shrinkage}
\alias{install_shrinkage}
\title{Set up the Python package}
\description{
Install the Python package \code{shrinkage} and what it needs, and check it in a new R session. Call this
once: later sessions find the installation by themselves. Call it again to upgrade.
}
\usage{
install_shrinkage(source, method = c("auto", "managed", "virtualenv"), python = NULL)
}
\arguments{
\item{source}{The folder of a clone, a wheel, or a git URL, which may end in \code{@} and a tag. All but a
  wheel need a C compiler. The package is not on PyPI, and its name is never looked up there.}
\item{method}{\code{"managed"} declares the package with reticulate's \code{py_require}, which finds a Python
  too. \code{"virtualenv"} makes a virtual environment. The default is the first with reticulate 1.41 or
  later, unless \code{python} is given.}
\item{python}{The Python from which to make the virtual environment; by default one on the \env{PATH}. It must
  be 3.11 or later, and with reticulate before 1.41 exactly 3.11.}
}
\details{
The choice, a copy of the wheel and any virtual environment are kept in
\code{tools::R_user_dir("shrinkage")}. Delete that folder to undo the set-up.

Under \code{"managed"}, reticulate consults a clone or a URL again in later sessions, so it must stay within
reach. A wheel or a virtual environment needs nothing else.

A Python that you name yourself, with \env{RETICULATE_PYTHON} or \code{reticulate::use_python}, comes first.
In recent versions of reticulate, so does an active virtual environment, or one in the working directory.
}
\value{The requirement that was installed, invisibly.}
\examples{
\dontrun{
install_shrinkage("~/src/shrinkage")
}
}
