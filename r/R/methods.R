#' Read a fit
#'
#' `print()` fits a screen, and `summary()` adds the call and the findings in sentences. None of these fits a model.
#' `vcov()`, and another level or scale than the fit's, ask Python; the rest only arrange what the fit holds.
#'
#' @param x,object A fit from [npsaci()].
#' @param parm The estimands to give, such as `"de"`; or the names or numbers of rows of `coef()`.
#' @param level,conf.level The confidence level; by default, the fit's.
#' @param scale `"difference"`; or `"ratio"` or `"effectiveness"`, which give the rows of
#'   [effects.npsaci()].
#' @param exponentiate Refused, since these effects are not logarithms.
#' @param uniform Give the uniform band, and not the pointwise confidence interval.
#' @param what The table to give: `"estimates"`, `"effects"`, or a view whose rows are estimates, such as
#'   `"complier_effects"`, `"cases_averted"` or `"subgroup_differences"`.
#' @param ... Not used.
#' @return `as.data.frame()` gives the table that [npsaci()] describes, and `tidy()` the same with broom's names.
#'   `nobs()` counts the people whose outcomes were analysed. `glance()` gives one row on those people and the
#'   settings; its `n.events` is `NA` for a response that is no yes or no.
#'   `coef()` and `confint()` name each row as
#'   `estimand[policy=theta, outcome=tau]`. Intervals that the data do not support are `NA`. In `tidy()`,
#'   `reference` marks a comparison of the reference with itself, which is 0 by definition and has no interval.
#' @examplesIf npsaci_ready()
#' fit <- npsaci(Surv(Y, D) ~ age, synthetic_vaccine(150),
#'   treatment = "A", cluster = "id", policy = type_b(c(0.4, 0.5)), outcome = risk(360),
#'   learners = "native", folds = 2, seed = 1
#' )
#' summary(fit)
#' head(as.data.frame(fit))
#' coef(fit)
#' confint(fit, "de")
#' head(tidy(fit))
#' glance(fit)
#' @export
summary.npsaci <- function(object, ...) structure(unclass(object), class = "summary.npsaci")

#' @export
print.summary.npsaci <- function(x, ...) {
  cat("Call:", utils::head(deparse(x$call), 10), "", x$printed, "", sep = "\n")
  print(explanation(x$explanation, c("findings", "sensitivity")))
  invisible(x)
}

#' @rdname summary.npsaci
#' @export
print.npsaci <- function(x, ...) {
  writeLines(x$printed)
  invisible(x)
}

#' @rdname summary.npsaci
#' @export
as.data.frame.npsaci <- function(x, ...) x$table

#' @rdname summary.npsaci
#' @export
coef.npsaci <- function(object, ...) stats::setNames(object$table$est, row_labels(object$table))

#' @rdname summary.npsaci
#' @export
confint.npsaci <- function(object, parm, level = object$settings$level, uniform = FALSE, ...) {
  table <- object$table
  if (!is_own_level(object, level)) {
    if (uniform) refuse("The band is at the fit's level. For another, use update(fit, level = ", level, ").")
    table <- ask_result(object, "confint", level = level)
  }
  limits <- as.matrix(table[if (uniform) c("UCL", "UCU") else c("PCL", "PCU")])
  dimnames(limits) <- list(row_labels(table), paste(signif(50 * (1 + c(-level, level)), 6), "%"))
  if (missing(parm)) return(limits)
  if (is.character(parm)) {
    unknown <- setdiff(parm, c(table$estimand, rownames(limits)))
    if (length(unknown)) {
      refuse("The fit has no '", unknown[1], "'. Its estimands are ", listing(unique(table$estimand)), ".")
    }
    parm <- unlist(lapply(parm, function(each) which(table$estimand == each | rownames(limits) == each)))
  }
  limits[parm, , drop = FALSE]
}

#' @rdname summary.npsaci
#' @export
vcov.npsaci <- function(object, ...) {
  names <- row_labels(object$table)
  matrix(ask_result(object, "vcov"), length(names), dimnames = list(names, names))
}

# Clusters, not people, are the independent units. mice::pool() takes its complete-data degrees of freedom from here.
#' @export
df.residual.npsaci <- function(object, ...) c(object$settings$trial$degrees, object$settings$data$clusters - 1)[1]

#' @rdname summary.npsaci
#' @export
nobs.npsaci <- function(object, ...) as.integer(object$settings$data$people)

#' @rdname summary.npsaci
#' @export
tidy.npsaci <- function(x, scale = "difference", conf.level = x$settings$level, # nolint: object_name_linter.
                        exponentiate = FALSE, what = "estimates", ...) {
  if (!isFALSE(exponentiate)) refuse('The effects are not logarithms. For ratios, use tidy(fit, scale = "ratio").')
  what <- match.arg(what, c("estimates", "effects", tidy_views))
  is_stored <- is_own_level(x, conf.level) && identical(scale, "difference")
  if (!what %in% c("estimates", "effects")) {
    if (!is_stored) refuse("The table of ", what, " is on the difference scale, at the fit's own level.")
    return(with_broom_names(ask_result(x, what)))
  }
  effects <- what == "effects"
  rows <- x$tidy
  if (effects || !is_stored) rows <- ask_result(x, "tidy", scale = scale, level = conf.level, effects = effects)
  if (is.null(rows$reference)) rows <- with_reference_marked(rows, x$settings)
  labels <- row_labels(cbind(rows, estimand = rows$term))
  # mice::pool() takes rows to be one parameter if they agree in `term` and `contrast`. It calls with `parametric`.
  rows$contrast <- sub("^\\w+\\[(.*)\\]$", "\\1", labels)
  if ("parametric" %in% ...names()) {
    rows$term <- labels
    caution_if_mice_differs(rows, stats::df.residual(x), conf.level)
  }
  rows
}

# mice::pool() sees only the estimates, their standard errors, and one number of degrees of freedom for all the rows.
caution_if_mice_differs <- function(rows, degrees, level) {
  theirs <- stats::qt((1 + level) / 2, degrees) * rows$std.error
  ours <- pmax(rows$conf.high - rows$estimate, rows$estimate - rows$conf.low)
  narrow <- which(ours > 1.1 * theirs)
  if (length(narrow)) {
    caution(
      "mice::pool() gives too narrow an interval, or NaN, for ", listing(rows$term[narrow]), ". It allows neither for ",
      "few events nor for each row's own degrees of freedom. Use npsaci_pool(), which does."
    )
  }
}

with_broom_names <- function(table) {
  broom <- c(
    estimand = "term", est = "estimate", se = "std.error", PCL = "conf.low", PCU = "conf.high", UCL = "band.low",
    UCU = "band.high", p_value = "p.value"
  )
  stats::setNames(table, ifelse(names(table) %in% names(broom), broom[names(table)], names(table)))
}

# For a fit that an earlier release made.
with_reference_marked <- function(rows, settings) {
  references <- vapply(settings$policies, function(policy) policy$reference, 1)
  rows$reference <- rows$term %in% c("oe", "se_1", "se_0") & rows$theta == unname(references[rows$policy])
  rows[rows$reference, c("std.error", "conf.low", "conf.high")] <- NA
  rows
}

#' @rdname summary.npsaci
#' @export
glance.npsaci <- function(x, ...) {
  settings <- x$settings
  counts <- settings$data
  # Earlier releases recorded 0 events for any response.
  if (is.null(settings$attrition) && !is.null(settings[["response"]])) {
    counts$events <- settings$reading$response[["count"]]
  }
  data.frame(
    nobs = stats::nobs(x), n.clusters = counts$clusters, n.treated = counts$treated, n.events = c(counts$events, NA)[1],
    method = settings$method, folds = settings$folds, splits = settings$splits, conf.level = settings$level,
    seed = settings$seed, n.warnings = length(x$diagnostics$warnings), df.residual = stats::df.residual(x)
  )
}

row_labels <- function(table) {
  time <- ifelse(is.na(table$tau), "", paste0("=", short(table$tau)))
  group <- if (is.null(table$group)) "" else paste0(", group=", table$group)
  if (!is.null(table$among)) group <- paste0(", ", table$among, group)
  value <- if (is.null(table[["arm"]])) paste0(table$policy, "=", short(table$theta)) else table$arm
  sprintf("%s[%s, %s%s%s]", table$estimand, value, table$outcome, time, group)
}

# Four digits, unless it takes more to tell the values apart.
short <- function(values) {
  if (anyDuplicated(signif(unique(values), 4))) values else ifelse(values >= 1000, values, signif(values, 4))
}

is_own_level <- function(fit, level) {
  check_fraction(level, "level")
  isTRUE(all.equal(level, fit$settings$level))
}
