# Run `work` from a fixed seed, and put back the global environment, random state included.
function(work, package, arguments) {
  before <- as.list(globalenv(), all.names = TRUE)
  kinds <- RNGkind()
  on.exit({
    suppressWarnings(RNGkind(kinds[1], kinds[2], kinds[3]))
    rm(list = setdiff(ls(globalenv(), all.names = TRUE), names(before)), envir = globalenv())
    seed <- before[intersect(".Random.seed", names(before))]
    list2env(seed, globalenv())
  })
  if (!suppressMessages(requireNamespace(package, quietly = TRUE))) return(list(missing = TRUE))
  set.seed(1, "Mersenne-Twister", "Inversion", "Rejection")
  said <- character()
  keep <- function(condition) {
    said <<- union(said, conditionMessage(condition))
    invokeRestart("muffleWarning")
  }
  tryCatch({
    utils::capture.output(
      values <- withCallingHandlers(suppressMessages(do.call(work, arguments)), warning = keep)
    )
    version <- format(utils::packageVersion(package))
    list(values = lapply(values, as.numeric), version = version, warnings = said)
  }, error = function(condition) list(error = conditionMessage(condition)))
}
