#' Look at the data before fitting
#'
#' Shows how the data are read, what looks wrong in them, and which policy values they support. Nothing is fitted.
#'
#' @inheritParams npsaci
#' @param ... Any other arguments of [npsaci()]. No policy or outcome is needed.
#' @return A list that prints as a report, with the `notices` and the counts behind it in `reading`. Each notice is also
#'   a warning.
#' @examplesIf npsaci_ready()
#' \donttest{
#' npsaci_check(Surv(Y, D) ~ ., synthetic_vaccine(), treatment = "A", cluster = "id")
#' }
#' @export
npsaci_check <- function(formula, data, treatment, cluster, subset, ...) {
  structure(ask_about_formula("check", list(), asked(environment(), parent.frame(), ...)), class = "npsaci_check")
}

#' @export
print.npsaci_check <- function(x, ...) {
  writeLines(x$printed)
  invisible(x)
}
