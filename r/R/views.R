# One of the methods of Python's result.
ask_result <- function(fit, .method, ...) {
  require_fit(fit)
  ask_python("method", list(name = .method, arguments = as_map(list(...))), saved = fit$saved)
}

require_fit <- function(fit) {
  if (!inherits(fit, "npsaci")) refuse("Give a fit from npsaci(), not a ", class(fit)[1], ".")
}

#' Ratios, contrasts and tests
#'
#' Further views of a fit. None fits a model.
#'
#' * `effects()` gives the effects on another scale, with the total effect `te`: the treated under a policy's value
#'   against the untreated under its reference. For a ratio or effectiveness, `se` is that of the log ratio.
#' * `policy_contrast()` compares any two means, also across policies.
#' * `interference_test()` tests whether the mean outcome of the untreated, and of the treated, changes with the
#'   policy's value. A row without a `tau` tests all times at once.
#' * `subgroup_differences()` compares each pair of groups in a fit with `by`, and `subgroup_test()` all of them.
#' * `tipping_points()` gives, for a fit with [confounding()], the least confounding that moves each effect, and its
#'   confidence interval, to 0. `covariate_strength()` gives the measured covariates' strength on the same scale.
#' * `monotone()` gives the table with each risk curve and its intervals made to increase and to lie in 0 to 1.
#' * `cluster_scores()` gives each cluster's scores, whose means are the estimates.
#'
#' @param object,fit A fit from [npsaci()].
#' @param scale `"difference"`, `"ratio"` or `"effectiveness"`, which is 1 less the ratio.
#' @param bands Bands uniform over policy values (`"theta"`), times (`"tau"`) or `"both"`; by default as in the fit.
#' @param first,second A mean, as `list(policy, theta)` or `list(policy, theta, "mu_0")`, with the policy's name in the
#'   table.
#' @param method `"contrast"` asks whether the band for the spillover effect holds 0. `"band"` is the paper's more
#'   cautious test: whether the band for the mean holds a horizontal line.
#' @param ... Not used.
#' @return A data frame.
#' @examplesIf npsaci_ready()
#' \donttest{
#' fit <- npsaci(Surv(Y, D) ~ age + dist.river, synthetic_vaccine(),
#'   treatment = "A", cluster = "id", policy = list(type_b(c(0.3, 0.6)), tpb(0)),
#'   outcome = risk(360), learners = "native", seed = 1
#' )
#' effects(fit, "effectiveness")
#' policy_contrast(fit, list("TypeB", 0.6), list("TPB", 0))
#' interference_test(fit)
#' monotone(fit)
#' head(cluster_scores(fit))
#' }
#' @export
effects.npsaci <- function(object, scale = "difference", bands = NULL, ...) {
  ask_result(object, "effects", scale = scale, bands = bands, ...)
}

#' @rdname effects.npsaci
#' @export
policy_contrast <- function(fit, first, second, scale = "difference") {
  if (!is.list(first) || !is.list(second)) refuse('Give each side as a list, such as list("TypeB", 0.6).')
  ask_result(fit, "contrast", first = unname(first), second = unname(second), scale = scale)
}

#' @rdname effects.npsaci
#' @export
interference_test <- function(fit, method = "contrast") ask_result(fit, "interference_test", method = method)

#' @rdname effects.npsaci
#' @export
subgroup_differences <- function(fit) ask_result(fit, "subgroup_differences")

#' @rdname effects.npsaci
#' @export
subgroup_test <- function(fit) ask_result(fit, "subgroup_test")

#' @rdname effects.npsaci
#' @export
tipping_points <- function(fit) ask_result(fit, "tipping_points")

#' @rdname effects.npsaci
#' @export
covariate_strength <- function(fit) ask_result(fit, "covariate_strength")

#' @rdname effects.npsaci
#' @export
monotone <- function(fit, bands = NULL) ask_result(fit, "monotone", bands = bands)

#' @rdname effects.npsaci
#' @export
cluster_scores <- function(fit) ask_result(fit, "scores")

#' Uptake and randomisation tests in a trial
#'
#' * `randomization_test()` redraws the assignment as the design drew it. `exact` says that every possible assignment
#'   was tried.
#' * `uptake_table()` counts who took the treatment, by arm and assignment, in a fit with `uptake`.
#' * `complier_effects()` gives the effect of treatment on those who take it only if assigned to it. The interval is
#'   Fieller's, and is unbounded if assignment may not have changed uptake at all.
#'
#' @param fit A fit from [npsaci()], with a `design` and the policy [as_assigned()].
#' @return A data frame.
#' @examplesIf npsaci_ready()
#' fit <- npsaci(Surv(Y, D) ~ age, synthetic_trial(36),
#'   treatment = A, cluster = id, design = two_stage(arm), outcome = risk(360), seed = 1
#' )
#' randomization_test(fit)
#' @export
randomization_test <- function(fit) ask_result(fit, "randomization_test")

#' @rdname randomization_test
#' @export
uptake_table <- function(fit) ask_result(fit, "uptake")

#' @rdname randomization_test
#' @export
complier_effects <- function(fit) ask_result(fit, "complier_effects")

#' Decisions from a fit
#'
#' `coverage_needed()` gives the least policy value that reaches a target, with its confidence interval. It never leaves
#' the range that the data support, and its `note` says when the answer may lie outside it.
#'
#' `cases_averted()` compares each policy value with the reference. Its `estimand` is `"total"`; the `"direct"` and
#' `"spillover"` parts of that; `"without_spillover"`, which is what the direct effect alone would predict; or
#' `"per_person_treated"`, which is for each extra person treated.
#'
#' @param fit A fit from [npsaci()].
#' @param mean,reduction The target: a mean outcome, or the share by which to lower that of the reference.
#' @param per The number of people.
#' @return A data frame.
#' @examplesIf npsaci_ready()
#' fit <- npsaci(Surv(Y, D) ~ age + dist.river, synthetic_vaccine(),
#'   treatment = A, cluster = id, policy = type_b(seq(0.3, 0.6, 0.05)), outcome = risk(360),
#'   learners = "native", seed = 1
#' )
#' coverage_needed(fit, reduction = 0.2)
#' head(cases_averted(fit))
#' @export
coverage_needed <- function(fit, mean = NULL, reduction = NULL) {
  ask_result(fit, "coverage_needed", mean = mean, reduction = reduction)
}

#' @rdname coverage_needed
#' @export
cases_averted <- function(fit, per = 1000) ask_result(fit, "cases_averted", per = per)

#' Pool fits to imputed data
#'
#' `npsaci_pool()` combines the fits of one analysis to several imputed data sets, by Rubin's rules, into one ordinary
#' fit. Giving [npsaci()] mice's imputations as its `data` does both steps. `mice::pool()` works too, but gives only a
#' table. `missing_information()` gives each estimate's fraction of missing information.
#'
#' @param fits A list of fits from [npsaci()], or the result of `with()` on mice's imputations.
#' @param fit A pooled fit.
#' @return A fit, or a data frame.
#' @examplesIf npsaci_ready() && requireNamespace("mice", quietly = TRUE)
#' trial <- synthetic_trial(36)
#' trial$age[1:20] <- NA
#' imputed <- mice::mice(trial[names(trial) != "arm"], m = 3, printFlag = FALSE, seed = 1)
#' fits <- lapply(mice::complete(imputed, "all"), function(each) {
#'   npsaci(Surv(Y, D) ~ age, cbind(each, arm = trial$arm), A, id, design = two_stage(arm), outcome = risk(360))
#' })
#' head(missing_information(npsaci_pool(fits)))
#' @export
npsaci_pool <- function(fits) {
  if (inherits(fits, "mira")) fits <- fits$analyses
  if (inherits(fits, "npsaci") || !is.list(fits)) refuse("Give a list of fits, one for each imputed data set.")
  paths <- tempfile(rep("npsaci", length(fits)), fileext = ".json")
  on.exit(unlink(paths))
  for (i in seq_along(fits)) {
    require_fit(fits[[i]])
    writeBin(fits[[i]]$saved, paths[i])
  }
  as_fit(ask_python("pool", list(paths = as.list(paths))), match.call())
}

#' @rdname npsaci_pool
#' @export
missing_information <- function(fit) ask_result(fit, "missing_information")
