#' Outcomes
#'
#' The outcome is what is averaged. For an event time T, at each of the times `taus`:
#'
#' | outcome | is the mean of |
#' |---|---|
#' | `risk()` | whether T is at most tau |
#' | `rmst()` | `min(T, tau)`: the restricted mean survival time |
#' | `transformed()` | `fun(min(T, tau))` |
#' | `mean_time()` | T itself; refused unless nearly everyone has the event during follow-up |
#' | `mean_response()` | an uncensored response, for which it is the default |
#'
#' `rate()` is the incidence rate: the mean number of events over the mean time at risk, in the data's unit of time. It
#' is the default for a count with `person_time`, and for `Surv(start, stop, event)`, which may also have `taus`.
#' `Surv(time, status)` needs `taus`, and gives the average hazard up to each.
#'
#' @param taus The times, in the unit of the data. A `difftime` is converted to that unit, which must then be known.
#' @param fun A vectorised R function from times to finite numbers.
#' @param name The outcome's name in the tables.
#' @return An object for the `outcome` of [npsaci()].
#' @examples
#' list(risk(c(180, 360)), rate(360), rmst(360))
#' transformed(function(t) (1 - exp(-0.03 * t)) / 0.03, taus = 5, name = "Discounted years")
#' mean_time()
#' mean_response()
#' @name outcomes
NULL

#' @rdname outcomes
#' @export
risk <- function(taus) new_object("Risk", taus = check_numbers(taus, "The times of risk()", 0))

#' @rdname outcomes
#' @export
rmst <- function(taus) new_object("RMST", taus = check_numbers(taus, "The times of rmst()", 0))

#' @rdname outcomes
#' @export
rate <- function(taus = NULL) {
  new_object("Rate", taus = if (!is.null(taus)) check_numbers(taus, "The times of rate()", 0))
}

#' @rdname outcomes
#' @export
transformed <- function(fun, taus, name = NULL) {
  new_object("Transformed", `function` = match.fun(fun), taus = taus, name = name)
}

#' @rdname outcomes
#' @export
mean_time <- function() new_object("MeanTime")

#' @rdname outcomes
#' @export
mean_response <- function() new_object("Mean")

# Python cannot call an R function, but needs it only where a fitted curve can step: at the observed times.
with_functions_tabulated <- function(outcome, times) {
  if (!inherits(outcome, "npsaci_object")) {
    return(if (is.list(outcome)) lapply(outcome, with_functions_tabulated, times) else outcome)
  }
  fun <- outcome$arguments$`function`
  if (!is.function(fun)) return(outcome)
  taus <- as.numeric(outcome$arguments$taus)
  times <- sort(unique(c(taus, pmin(as.numeric(plain(times)), max(taus)))))
  values <- fun(times)
  if (!(is.numeric(values) || is.logical(values)) || length(values) != length(times)) {
    refuse("The function of transformed() must return one number for each time given.")
  }
  outcome$arguments$`function` <- new_object("Tabulated", times = times, values = as.numeric(values))
  outcome
}
