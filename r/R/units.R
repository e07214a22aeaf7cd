# Quantities that carry a unit. Python converts the columns; the numbers in the options are converted here.

seconds_in <- c(
  s = 1, sec = 1, second = 1, min = 60, minute = 60, h = 3600, hr = 3600, hour = 3600, d = 86400, day = 86400,
  week = 604800, month = 2629800, yr = 31557600, year = 31557600
)

has_unit <- function(x) inherits(x, c("difftime", "Period", "Duration", "Interval", "units"))

# The length in seconds of a unit such as "weeks", or NA.
length_of_unit <- function(word) unname(seconds_in[if (nchar(word) > 2) sub("s$", "", word) else word])

# The length in seconds of what the numbers of `x` count, or NA.
unit_length <- function(x) {
  unit <- attr(x, "units")
  if (inherits(x, "difftime")) return(length_of_unit(unit))
  is_simple <- inherits(x, "units") && length(unit$numerator) == 1 && !length(unit$denominator)
  if (is_simple) length_of_unit(unit$numerator) else NA
}

# lubridate's classes, and POSIXlt, keep their values outside the vector, where a choice of rows would miss them.
as_base_class <- function(x, subject) {
  if (inherits(x, "POSIXlt")) return(as.POSIXct(x))
  if (inherits(x, c("Duration", "Interval"))) return(as.difftime(x@.Data, units = "secs"))
  if (!inherits(x, "Period")) return(x)
  if (any(x@year != 0 | x@month != 0, na.rm = TRUE)) {
    refuse(subject, " holds periods of months or years, which have no fixed length. Convert it to numbers of one unit.")
  }
  as.difftime(x@day + (x@hour * 3600 + x@minute * 60 + x@.Data) / 86400, units = "days")
}

# The options, with their times as plain numbers in the unit of the analysis.
with_times_converted <- function(options, time, name) {
  unit <- if (is.null(options[["origin"]])) unit_length(time) else seconds_in[["day"]]
  if (is.na(unit) && is_string(options$labels$time)) unit <- length_of_unit(options$labels$time)
  if (is.na(unit) && name %in% c("days", "weeks", "months", "years")) unit <- length_of_unit(name)
  converted <- function(x, subject) {
    if (!has_unit(x)) return(x)
    x <- as_base_class(x, subject)
    if (is.na(unit_length(x))) refuse(subject, " has a unit that is not one of time.")
    if (is.na(unit)) {
      refuse(
        subject, " has a unit, but the times in '", name, "' have none. Give plain numbers in the unit of that ",
        'column, or name its unit, as in labels = c(time = "days").'
      )
    }
    as.vector(unclass(x)) * unit_length(x) / unit
  }
  with_taus_converted <- function(outcome) {
    if (!inherits(outcome, "npsaci_object")) return(if (is.list(outcome)) lapply(outcome, with_taus_converted))
    taus <- outcome$arguments$taus
    if (is.numeric(taus) && !has_unit(taus) && is.null(options[["origin"]])) refuse_other_unit(taus, time, name)
    outcome$arguments$taus <- converted(taus, "A time of `outcome`")
    outcome
  }
  options$outcome <- with_taus_converted(options$outcome)
  options$landmark <- converted(options$landmark, "`landmark`")
  options
}

# A difference of date-times picks its own unit, so risk(180) may come to mean 180 seconds.
refuse_other_unit <- function(taus, time, name) {
  if (!isTRUE(unit_length(time) < seconds_in[["day"]])) return()
  times <- as.vector(unclass(time))
  if (max(taus) < min(times[times > 0], Inf, na.rm = TRUE)) {
    refuse(
      "The times in '", name, "' are in ", format(attr(time, "units")), ", and all are later than ", max(taus), ". ",
      "Give the outcome's times a unit, as in risk(as.difftime(", max(taus), ', units = "days")).'
    )
  }
}

# A length from the units package as a plain number of `unit`, which is a name such as "m", or NULL if none is known.
length_in <- function(x, unit, subject) {
  if (!inherits(x, "units")) return(x)
  if (is.null(unit)) {
    refuse(subject, " has a unit, but the coordinates have none. Give a plain number in the unit of the coordinates.")
  }
  converted <- tryCatch(units::set_units(x, unit, mode = "standard"), error = function(error) {
    refuse(subject, " is in ", format(units(x)), ", which cannot be converted to ", format(unit), ".")
  })
  as.numeric(converted)
}
