# The columns of an analysis, and the options that name them.

# The data to send, and the options with the formula's part filled in. `subset` is an expression, or NULL.
prepare <- function(formula, data, options, subset = NULL, with_unused = FALSE) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    refuse("`formula` must have two sides, as in Surv(time, status) ~ age + sex.")
  }
  if (!is.data.frame(data)) refuse("`data` must be a data frame, not a ", class(data)[1], ".")
  # An sf data frame keeps its geometry through every choice of columns.
  if (inherits(data, "sf")) class(data) <- "data.frame"
  if (is_object_of(options[["peers"]], "Nearby")) {
    positions <- with_plain_positions(options$peers, data)
    options$peers <- positions$peers
    data <- positions$data
  }
  study <- list(data = data, codes = missing_codes(options$na_values, data))
  named <- named_columns(options, data)
  outcome <- read_outcome(formula, study)
  if (!is.null(outcome$roles$out_of) && !is.null(options[["out_of"]])) {
    refuse("Give `out_of` or cbind(cases, others), not both.")
  }
  taken <- c(setdiff(names(named), options$by), all.vars(formula[[2]]), if (length(options$imputation)) ".id")
  dot <- setdiff(names(data), c(taken, names(Filter(function(x) inherits(x, "sfc"), data))))
  treatment <- c(options[["treatment"]], options[["treatment_time"]])
  by_model <- lapply(model_formulas(formula, options$covariates), read_covariates, study, dot, treatment)
  covariates <- unlist(unname(by_model), recursive = FALSE)
  refuse_outcome_as_covariate(covariates, outcome, formula, data)

  columns <- c(named, outcome$columns, covariates)
  columns <- columns[!duplicated(names(columns))]
  options[names(outcome$roles)] <- outcome$roles
  options$covariates <- lapply(by_model, function(each) as.list(names(each)))
  if (!is.null(outcome$roles$time)) {
    options <- with_times_converted(options, outcome$columns[[1]], outcome$roles$time)
    options$outcome <- with_functions_tabulated(options$outcome, outcome$columns[[1]])
  }
  # An expression has had the codes taken out of its variables, and its own values are not codes.
  as_given <- intersect(names(columns), names(data))
  options$na_values <- if (length(options$na_values)) sapply(as_given, study$codes, simplify = FALSE)
  if (with_unused) columns <- c(columns, unused_columns(data, c(names(columns), all.vars(formula))))
  if (is.null(subset)) return(list(columns = columns, options = options))
  rows <- chosen_rows(eval(subset, plain_columns(study, all.vars(subset)), environment(formula)), data)
  c(within_subset(columns, options, rows), list(rows = rows))
}

named_columns <- function(options, data) {
  given <- options[intersect(column_options, names(options))]
  if (is.numeric(given$folds) && length(given$folds) == 1) given$folds <- NULL
  if (!is_string(given$origin) || grepl("^[0-9]", given$origin) && !given$origin %in% names(data)) given$origin <- NULL
  for (role in c("eligible", "at_risk")) {
    if (is_string(given[[role]]) && !given[[role]] %in% names(data)) given[[role]] <- sub(" *=.*", "", given[[role]])
  }
  for (role in names(given)) {
    is_name <- is.character(given[[role]]) && (role == "cluster" || length(given[[role]]) == 1)
    if (!is_name) refuse("`", role, "` must be the name of a column.")
  }
  for (name in c("design", "peers")) given[[name]] <- columns_of_object(options[[name]], name)
  roles <- rep(names(given), lengths(given))
  Map(column_named, unlist(given, use.names = FALSE), list(data), paste0("given as `", roles, "`"))
}

columns_of_object <- function(object, role) {
  names <- if (inherits(object, "npsaci_object")) object$column
  if (!is.null(names) && !is.character(names)) {
    refuse("Give `", role, "` the names of columns, and not their values, as in strata = c(site, sex).")
  }
  names
}

# The checks of the data look in these for a time of treatment, strata, or several rows a person.
unused_columns <- function(data, used, most = 100) {
  is_plain <- function(x) is.atomic(x) && is.null(dim(x)) && !is.complex(x) && !is.raw(x) && !inherits(x, "integer64")
  names <- setdiff(names(data), c(used, "", NA, names(data)[duplicated(names(data))]))
  columns <- Filter(function(x) is_plain(x) && !isS4(x), as.list(data)[names])
  may_number_imputations <- grepl("imp|mi_m|mj", names(columns), ignore.case = TRUE)
  columns[seq_along(columns) <= most | may_number_imputations]
}

column_named <- function(name, data, place) {
  matches <- sum(names(data) == name, na.rm = TRUE)
  if (matches == 0) {
    refuse(
      "There is no column '", name, "' (", place, ").", suggestion(name, names(data)),
      " The columns are ", listing(names(data)), "."
    )
  }
  if (matches > 1) refuse(matches, " columns are named '", name, "'. Rename all but one.")
  as_base_class(data[[name]], paste0("Column '", name, "'"))
}

model_formulas <- function(formula, own) {
  formulas <- list(event = formula, censoring = formula, treatment = formula)
  is_one_sided <- function(each) inherits(each, "formula") && length(each) == 2
  is_named <- is.list(own) && length(names(own)) && all(names(own) %in% names(formulas))
  if (length(own) && !(is_named && all(vapply(own, is_one_sided, NA)))) {
    refuse(
      "`covariates` must be a list of one-sided formulas named event, censoring or treatment, as in ",
      "list(censoring = ~ 1). Covariates for all the models go in `formula`."
    )
  }
  replace(formulas, names(own), own)
}

# In Surv(exit - entry, status) ~ entry, the covariate is known at time 0. In Surv(time, status) ~ log(time) it is not.
refuse_outcome_as_covariate <- function(covariates, outcome, formula, data) {
  variables_of <- function(label) {
    intersect(if (label %in% names(data)) label else tryCatch(all.vars(str2lang(label)), error = nothing), names(data))
  }
  sole <- unlist(Filter(function(each) length(each) == 1, lapply(names(outcome$columns), variables_of)))
  same_values <- function(x, y) isTRUE(all.equal(as.vector(x), as.vector(y), tolerance = 0))
  for (label in names(covariates)) {
    is_copy <- any(vapply(outcome$columns, same_values, NA, covariates[[label]]))
    if (is_copy || any(variables_of(label) %in% sole)) {
      refuse("The covariate '", label, "' holds the outcome itself, ", label_of(formula[[2]]), ". Leave it out.")
    }
  }
}

nothing <- function(...) NULL

# A function from a column's name to the user's codes for a missing value in it.
missing_codes <- function(na_values, data) {
  keys <- if (is.null(names(na_values))) character(length(na_values)) else names(na_values)
  for (key in keys[nzchar(keys)]) column_named(key, data, "named in `na_values`")
  function(name) {
    unname(unlist(lapply(na_values[keys %in% c("", name)], as.list), recursive = FALSE))
  }
}

plain_columns <- function(study, names) {
  names <- intersect(names, names(study$data))
  sapply(names, function(name) plain(study$data[[name]], study$codes(name)), simplify = FALSE)
}

# A column fit for arithmetic: 999 for "unknown" must be NA before its logarithm is taken.
plain <- function(x, codes = NULL) {
  if (inherits(x, "integer64")) {
    if (!requireNamespace("bit64", quietly = TRUE)) refuse("To compute with an integer64 column, install bit64.")
    # Its own arithmetic would round x * 0.5. Longer numbers are ids, which must stay exact.
    if (!any(abs(x) > 2^53, na.rm = TRUE)) x <- as.double(x)
  }
  # haven keeps value labels, and SPSS's declared missing values, in these attributes.
  labels <- attr(x, "labels", exact = TRUE)
  codes <- c(codes, as.list(attr(x, "na_values")), as.list(labels[names(labels) %in% codes]))
  range <- attr(x, "na_range")
  if (!length(codes) && is.null(range)) return(x)
  values <- as.vector(unclass(x))
  absent <- Reduce(`|`, lapply(codes, holds_code, x = x), FALSE)
  if (!is.null(range)) absent <- absent | (values >= range[1] & values <= range[2])
  with_attributes_of(x, replace(as.vector(unclass(x)), which(absent), NA))
}

# Where `x` has the code, matched as Python matches it in a plain column: as a date, as text, or as a number.
holds_code <- function(code, x) {
  text <- trimws(as.character(code))
  if (inherits(x, c("Date", "POSIXt"))) return(sub(" 00:00:00$", "", format(x, "%Y-%m-%d %H:%M:%S")) %in% text)
  values <- if (is.factor(x)) as.character(x) else as.vector(unclass(x))
  number <- stats::na.omit(suppressWarnings(as.numeric(if (is.numeric(code)) code else text)))
  if (!is.numeric(values)) return(trimws(values) %in% text | suppressWarnings(as.numeric(values)) %in% number)
  # Single precision, which is Stata's default, cannot hold 99.9 exactly.
  small <- number[abs(number) < 1e6]
  values %in% c(number, readBin(writeBin(small, raw(), size = 4), "double", length(small), size = 4))
}

# Labels and classes survive this whether or not the package that made them is loaded.
with_attributes_of <- function(x, values) `attributes<-`(values, attributes(x)[names(attributes(x)) != "names"])

chosen_rows <- function(subset, data) {
  count <- nrow(data)
  if (is.logical(subset) && length(subset) %in% c(1, count)) subset <- which(rep_len(subset, count))
  if (is.character(subset)) subset <- match(subset, row.names(data))
  rows <- if (is.numeric(subset)) seq_len(count)[subset] else NA
  if (anyNA(rows)) refuse("`subset` must be TRUE or FALSE for each of the ", count, " rows, or their numbers or names.")
  if (!length(rows)) refuse("`subset` leaves no rows.")
  rows
}

within_subset <- function(columns, options, rows) {
  ids <- lapply(columns[options$cluster], function(x) if (inherits(x, "integer64")) as.character(plain(x)) else x)
  cluster <- do.call(paste, lapply(unname(ids), function(x) match(unclass(x), unclass(x))))
  if (any(split <- cluster[-rows] %in% cluster[rows])) {
    caution(
      "`subset` leaves out ", sum(split), " people whose clusters stay in, so they no longer count as peers and the ",
      "treated shares change. For the effects in a subgroup, with everyone as a peer, use `by`."
    )
  }
  # A status of 1 and 2 is read from all the rows, as Surv() reads it: a subset of 1s has no event.
  status <- if (!is.null(options[["event"]])) as.vector(unclass(columns[[options[["event"]]]]))
  is_one_two <- is.numeric(status) && setequal(stats::na.omit(status), 1:2) && !is.factor(columns[[options[["event"]]]])
  is_unsaid <- !any(c("event_value", "censored_values", "competing_values") %in% names(options))
  if (is_one_two && is_unsaid && !2 %in% status[rows]) refuse("`subset` leaves no one with the event (status 2).")
  list(columns = lapply(columns, function(x) with_attributes_of(x, unclass(x)[rows])), options = options)
}
