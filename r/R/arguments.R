# The arguments of a call: which were given, which name columns, and the checks that need no Python.

# Options that name columns. `.` leaves those out, except the subgroups', which may well confound.
column_options <- c(
  "cluster", "treatment", "person", "folds", "sample_weight", "by", "eligible", "uptake", "origin", "treatment_time",
  "imputation", "person_time", "out_of", "at_risk"
)

option_choices <- list(
  average = c("clusters", "people"), weights = c("allocation", "exposure"), bands = c("theta", "tau", "both"),
  missing = c("error", "drop", "impute", "impute+drop", "adjust", "impute+adjust"), date_order = c("dmy", "mdy"),
  tuning = c("once", "each")
)
flag_options <- c("extrapolate", "bounded", "peer_covariates", "small_sample", "keep_scores", "small_trial")
least_of_option <- c(splits = 1, seed = 0, subsample = 0, bootstrap = 100)

# Only what the caller gave is passed on, so that each default lives in Python alone.
given_options <- function(frame, ..., .columns = NULL) {
  names <- setdiff(ls(frame), c("formula", "data", "subset"))
  given <- Filter(function(name) !eval(as.call(list(base::missing, as.name(name))), frame), names)
  written <- function(name) eval(call("substitute", as.name(name)), frame)
  value_of <- function(name) option_value(name, written(name), get(name, frame), .columns)
  values <- sapply(given, value_of, simplify = FALSE)
  dots <- as.list(substitute(list(...)))[-1]
  for (i in seq_along(dots)) dots[i] <- list(option_value(c(names(dots)[i], "")[1], dots[[i]], ...elt(i), .columns))
  Filter(Negate(is.null), c(values, dots))
}

option_value <- function(name, expression, value, columns) {
  if (name %in% c(column_options, "categorical")) return(column_names(expression, value, columns))
  if (name != "weights") return(value)
  if (is_string(tryCatch(value, error = nothing))) return(value)
  refuse('`weights` must be "allocation" or "exposure". For sampling weights, name their column as `sample_weight`.')
}

# Columns may be written without quotes. A variable that holds their names, or a number, still stands for its value.
column_names <- function(expression, value, columns = NULL) {
  parts <- if (function_name(expression) == "c") as.list(expression)[-1] else list(expression)
  crossed <- if (function_name(expression) != "+") crossed_columns(expression)
  if (length(crossed) > 1) return(crossed)
  if (length(parts) && all(vapply(parts, function(each) is.name(each) || is_string(each), NA))) {
    return(value_or_names(value, vapply(parts, as.character, ""), columns))
  }
  tryCatch(value, error = function(error) {
    refuse(
      "Could not find the columns that ", deparse1(expression), " names (", conditionMessage(error), "). Give the ",
      "names of columns, as in c(site, sex). To use a computed value, add it to the data first."
    )
  })
}

value_or_names <- function(value, written, columns) {
  value <- tryCatch(value, error = function(error) error)
  is_column <- all(written %in% columns)
  holds_names <- is.character(value) && !anyDuplicated(value) && (!is_column || all(value %in% columns))
  holds_one <- !is_column && is.atomic(value) && length(value) == 1
  if (is.null(value) || (holds_names && length(value) <= max(length(columns), 10)) || holds_one) value else written
}

# The columns of interaction(a, b), strata(a, b), a:b or ~ a + b, which together name a group; otherwise NULL.
crossed_columns <- function(expression) {
  if (is.name(expression)) return(as.character(expression))
  if (!function_name(expression) %in% c("interaction", "strata", "~", ":", "+")) return(NULL)
  parts <- as.list(expression)[-1]
  if (!is.null(names(parts))) parts <- parts[!nzchar(names(parts))] # such as drop = TRUE
  names <- lapply(parts, crossed_columns)
  if (all(lengths(names) > 0)) unlist(names, use.names = FALSE)
}

check_options <- function(options) {
  given <- function(names) intersect(names, names(options))
  for (name in given(names(option_choices))) check_choice(options[[name]], name)
  for (name in given(flag_options)) {
    if (!isTRUE(options[[name]]) && !isFALSE(options[[name]])) refuse_value(options[[name]], name, "TRUE or FALSE")
  }
  for (name in given(names(least_of_option))) check_count(options[[name]], name)
  if (!is.null(options[["level"]])) check_fraction(options[["level"]], "level")
  examples <- c(policy = "type_b(c(0.3, 0.6))", outcome = "risk(360)", design = "blocked()", peers = "sharing(home)")
  for (name in given(names(examples))) {
    if (!is_objects(options[[name]])) refuse_value(options[[name]], name, "something like ", examples[[name]])
  }
}

refuse_value <- function(x, name, ..., hint = NULL) {
  refuse("`", name, "` must be ", ..., ", not ", substr(deparse1(x), 1, 60), ".", hint)
}

check_choice <- function(x, name) {
  choices <- option_choices[[name]]
  if (!is_string(x) || !x %in% choices) {
    refuse_value(x, name, "one of ", toString(choices), hint = if (is_string(x)) suggestion(x, choices))
  }
}

check_count <- function(x, name) {
  least <- least_of_option[[name]]
  if (!is_whole(x, least) && !(name == "splits" && identical(x, "auto"))) {
    refuse_value(x, name, "a whole number of at least ", least, if (name == "splits") ', or "auto"')
  }
}

is_number <- function(x) is.numeric(x) && length(x) == 1 && is.finite(x)

is_whole <- function(x, least) is_number(x) && x %% 1 == 0 && x >= least

is_objects <- function(x) {
  if (is.function(x)) as_json(x) # which says to call it
  inherits(x, "npsaci_object") || (is.list(x) && all(vapply(x, is_objects, NA)))
}

check_fraction <- function(x, name) {
  if (!is_number(x) || x <= 0 || x >= 1) {
    refuse("`", name, "` must be a number strictly between 0 and 1, not ", deparse1(x), ".")
  }
}

# The values of a policy, or the times of an outcome.
check_numbers <- function(x, subject, least = -Inf, most = Inf) {
  x <- as_base_class(x, subject)
  if (!(is.numeric(x) || inherits(x, "difftime")) || !length(x) || !all(is.finite(x))) {
    refuse(subject, " must be finite numbers, not ", substr(deparse1(x), 1, 60), ".")
  }
  if (any(outside <- as.numeric(x) < least | as.numeric(x) > most)) {
    allowed <- if (is.finite(most)) paste("between", least, "and", most) else paste("at least", least)
    refuse(subject, " must be ", allowed, ", not ", listing(x[outside], 5), ".")
  }
  x
}
