# From a formula to columns. Nothing here drops a row or decides what a value means: the Python package does both.

# The terms of other modelling functions, which would otherwise pass for covariates.
foreign_terms <- c(
  offset = "The models take no offset. For a rate, name the column of time at risk as `person_time`.",
  strata = "Give the variable as a covariate, or as `by` for effects in each subgroup.",
  cluster = "Name the column of cluster ids with `cluster`.",
  frailty = "Name the column of cluster ids with `cluster`.",
  `|` = "Name the column of cluster ids with `cluster`.",
  tt = "Covariates are those at time 0.",
  pspline = "Give the variable as it is; the learners find its shape.",
  ridge = "Give the variables as they are."
)

function_name <- function(expression) {
  if (!is.call(expression)) return("")
  head <- expression[[1]]
  if (is.call(head) && function_name(head) %in% c("::", ":::")) head <- head[[3]]
  if (is.name(head)) as.character(head) else ""
}

label_of <- function(expression) if (is.name(expression)) as.character(expression) else deparse1(expression)

# A column as it is, with its labels; or the value of an expression, computed from what the columns mean.
evaluated <- function(expression, study, environment) {
  label <- label_of(expression)
  if (is.name(expression) && (label %in% names(study$data) || !is_variable(label, environment))) {
    return(column_named(label, study$data, "in the formula"))
  }
  for (name in intersect(all.vars(expression), names(study$data))) column_named(name, study$data, "in the formula")
  value <- eval(expression, plain_columns(study, all.vars(expression)), environment)
  if (NROW(value) != nrow(study$data)) {
    refuse(label, " has ", NROW(value), " values, but the data have ", nrow(study$data), " rows.")
  }
  as_base_class(value, label)
}

is_variable <- function(name, environment) exists(name, environment) && !is.function(get(name, environment))

# The left side as named columns, with the role of each in `roles`.
read_outcome <- function(formula, study) {
  left <- formula[[2]]
  # Surv() is not called. It turns a status of 0, 1, 2 into NA, 0, 1, and censors any factor's first level.
  parts <- if (function_name(left) == "Surv") surv_arguments(left) else list(response = left)
  columns <- lapply(parts, evaluated, study, environment(formula))
  labels <- vapply(parts, label_of, "")
  if (inherits(columns$response, "Surv")) {
    columns <- surv_columns(columns$response)
    words <- c(time = "time", event = "status", start = "start")[names(columns)]
    labels <- stats::setNames(paste(labels, words), names(words))
  }
  if (is.matrix(columns$response) && is.numeric(columns$response) && ncol(columns$response) == 2) {
    counts <- unname(unclass(columns$response))
    sides <- if (function_name(left) == "cbind" && length(left) == 3) vapply(as.list(left)[-1], label_of, "")
    if (is.null(sides)) sides <- sprintf("%s[%d]", labels, 1:2)
    columns <- list(response = counts[, 1], out_of = rowSums(counts))
    labels <- c(response = sides[[1]], out_of = paste(sides, collapse = " + "))
  }
  if (!is.null(columns$time) && is.null(columns$event)) {
    columns$event <- rep(TRUE, nrow(study$data))
    labels[["event"]] <- "(event)"
  }
  if (any(vapply(columns, NCOL, 1L) != 1)) {
    refuse("The left side must be Surv(), cbind(cases, others) or one response.")
  }
  columns <- lapply(columns, function(x) if (is.matrix(x)) as.vector(unclass(x)) else x)
  list(columns = stats::setNames(columns, labels), roles = as.list(labels))
}

surv_arguments <- function(call) {
  given <- as.list(match.call(survival::Surv, call))[-1]
  if (!is.null(given$time2) && !is.null(given$event) && is.null(given$type)) given$type <- "counting"
  require_right_censoring(if (is.null(given$type)) "right" else as.character(given$type)[1])
  time <- given[["time"]]
  if (is.null(time)) refuse("Surv() needs a time, as in Surv(time, status).")
  since_origin <- function(time) if (is.null(given$origin)) time else call("-", time, given$origin)
  if (!is.null(given$time2) && !is.null(given$event)) {
    return(list(time = since_origin(given$time2), event = given$event, start = since_origin(time)))
  }
  if (identical(given$type, "counting")) refuse("Start-stop rows need three columns, as in Surv(start, stop, event).")
  c(list(time = since_origin(time)), event = given$time2, event = given$event)
}

require_right_censoring <- function(type) {
  if (!type %in% c("right", "mright", "mstate", "counting", "mcounting")) {
    refuse(
      'Surv(type = "', type, '") is not supported. Times must be right-censored, as in Surv(time, status). ',
      "For interval censoring, see the package icenReg."
    )
  }
}

surv_columns <- function(surv) {
  require_right_censoring(attr(surv, "type"))
  status <- unclass(surv)[, "status"]
  states <- attr(surv, "states")
  if (length(states)) {
    censored <- c(attr(surv, "inputAttributes")$event$levels, "(censored)")[1]
    status <- factor(status, seq(0, length(states)), c(censored, states))
  }
  # Surv() keeps the unit of a difftime beside its numbers.
  times_in <- function(column, argument) {
    time <- unname(unclass(surv)[, column])
    unit <- attr(surv, "inputAttributes")[[argument]]$units
    if (is_string(unit)) as.difftime(time, units = unit) else time
  }
  if ("time" %in% colnames(surv)) return(list(time = times_in("time", "time"), event = unname(status)))
  list(time = times_in("stop", "time2"), event = unname(status), start = times_in("start", "time"))
}

# In the survival package a factor's first level is censoring. The next is then the event, and the rest compete with it.
# NULL if the status is no factor, or if another level looks like the censoring, as in factor(c("case", "censored")).
factor_status <- function(status, options) {
  states <- levels(status)
  if (length(states) < 2 || !is.null(options$censored_values)) return(NULL)
  if (any(grepl("cens|alive|lost|^no", states[-1], ignore.case = TRUE))) return(NULL)
  event <- c(options$event_value, setdiff(states[-1], options$competing_values))[1]
  competing <- intersect(setdiff(states[-1], event), status)
  if (is.na(event) || event == states[1]) return(NULL)
  inform(
    "As in the survival package, the status '", states[1], "' is censoring. The event is '", event, "'",
    if (length(competing)) paste0(", and competing events are ", toString(sQuote(competing, FALSE))),
    ". To change that, give `event_value`."
  )
  competing <- if (length(competing)) as.list(competing)
  as_map(list(event_value = event, censored_values = list(states[1]), competing_values = competing))
}

# The right side as named columns. `dot` names the columns that `.` stands for.
read_covariates <- function(formula, study, dot, treatment) {
  everything <- Reduce(function(sum, name) call("+", sum, as.name(name)), dot, 1)
  right <- do.call(substitute, list(formula[[length(formula)]], list(. = call("(", everything))))
  terms <- stats::terms(stats::as.formula(call("~", right), environment(formula)))
  variables <- as.list(attr(terms, "variables"))[-1]
  for (variable in variables) refuse_foreign_term(variable)
  if (!length(attr(terms, "term.labels"))) return(list())

  membership <- attr(terms, "factors") > 0
  values <- vector("list", length(variables))
  for (i in which(rowSums(membership) > 0)) {
    if (any(treatment %in% all.vars(variables[[i]]))) {
      refuse(
        "The formula's ", label_of(variables[[i]]), " uses the treatment '", treatment, "'. List only covariates ",
        "there: the models already see each person's treatment and their peers', with any interaction."
      )
    }
    values[[i]] <- as_covariate(evaluated(variables[[i]], study, environment(formula)))
  }
  labels <- vapply(variables, label_of, "")
  by_term <- lapply(seq_len(ncol(membership)), function(term) {
    used <- which(membership[, term])
    if (length(used) == 1) return(split_columns(values[[used]], labels[used]))
    Reduce(products, lapply(used, function(i) indicators(plain(values[[i]], study$codes(labels[i])), labels[i])))
  })
  unlist(by_term, recursive = FALSE)
}

refuse_foreign_term <- function(variable) {
  name <- sub("^frailty\\..*", "frailty", function_name(variable))
  if (name %in% names(foreign_terms)) {
    refuse("The formula's ", label_of(variable), " is not supported. ", foreign_terms[[name]])
  }
}

as_covariate <- function(x) {
  if (inherits(x, "difftime")) return(as.numeric(x))
  if (inherits(x, "AsIs")) oldClass(x) <- setdiff(oldClass(x), "AsIs")
  # In a formula text is a category, even if it spells numbers. Text that mixes the two is left for Python to question.
  spells_numbers <- is.character(x) && !is.object(x) && !anyNA(suppressWarnings(as.numeric(stats::na.omit(unique(x)))))
  if (spells_numbers) factor(x) else x
}

split_columns <- function(x, label) {
  if (is.null(dim(x))) return(stats::setNames(list(x), label))
  columns <- lapply(seq_len(ncol(x)), function(j) unname(unclass(as.matrix(x))[, j]))
  stats::setNames(columns, if (ncol(x) == 1) label else sprintf("%s[%d]", label, seq_len(ncol(x))))
}

# Numeric columns for a product. A factor keeps every level, since the term's margins may be absent.
indicators <- function(x, label) {
  if (!is.factor(x) && !is.character(x)) return(lapply(split_columns(x, label), as.numeric))
  x <- factor(x)
  stats::setNames(lapply(levels(x), function(level) as.numeric(x == level)), sprintf("%s[%s]", label, levels(x)))
}

products <- function(first, second) {
  pairs <- expand.grid(i = seq_along(first), j = seq_along(second))
  stats::setNames(Map(`*`, first[pairs$i], second[pairs$j]), paste0(names(first)[pairs$i], ":", names(second)[pairs$j]))
}
