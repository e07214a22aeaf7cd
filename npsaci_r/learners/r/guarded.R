# Runs a fit seeded and on one thread, and returns its value, warnings and error instead of raising them.
# The R session may be the user's own, so its options and random stream are put back afterwards.
guarded <- function(fit, data, arguments, seed) {
  old_options <- options(rf.cores = 1L, mc.cores = 1L)
  old_stream <- globalenv()$.Random.seed
  on.exit({
    options(old_options)
    if (!is.null(old_stream)) assign(".Random.seed", old_stream, envir = globalenv())
  })
  set.seed(seed, kind = "Mersenne-Twister", normal.kind = "Inversion", sample.kind = "Rejection")

  warnings <- error <- character()
  value <- withCallingHandlers(
    tryCatch(fit(data, arguments, seed), error = function(condition) {
      error <<- conditionMessage(condition)
      list()
    }),
    warning = function(condition) {
      warnings <<- c(warnings, conditionMessage(condition))
      invokeRestart("muffleWarning")
    },
    message = function(condition) invokeRestart("muffleMessage")
  )
  list(value = lapply(value, as.double), warnings = warnings, error = error)
}

# Matrices arrive flat, by column. Names are generated, so no text of the user's reaches a formula.
as_features <- function(values, rows) {
  features <- matrix(values, nrow = rows)
  colnames(features) <- sprintf("x%d", seq_len(ncol(features)))
  features
}

# These functions take `...`, and would swallow a misspelt argument without a word.
require_known <- function(arguments, known, callee) {
  unknown <- setdiff(names(arguments), known)
  if (length(unknown)) stop(callee, " has no argument ", toString(unknown))
}
