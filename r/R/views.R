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
#' `effects()` gives the effects on another scale, with the total effect `te`: the treated under a policy's value
#' against the untreated under its reference. For a ratio or effectiveness, `se` is that of the log ratio.
#' `policy_contrast()` compares any two means, also across policies; or takes a weighted sum of a trial's arms.
#'
#' @param object,fit A fit from [npsaci()].
#' @param scale `"difference"`, `"ratio"` or `"effectiveness"`, which is 1 less the ratio.
#' @param first,second A mean, as `list(policy, theta)` or `list(policy, theta, "mu_0")`, with the policy's name in the
#'   table; or the name of an arm. `first` alone may be weights named by arm, as in `c(Both = 1, Water = -1)`.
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
policy_contrast <- function(fit, first, second = NULL, scale = "difference") {
  if (is.null(second)) {
    if (is.null(names(first))) refuse("Give two means, or weights named by arm, such as c(Both = 1, Water = -1).")
    return(ask_result(fit, "contrast", first = as.list(first), scale = scale))
  }
  is_side <- function(side) is.list(side) || is_string(side) || (is.numeric(side) && length(side) == 1)
  if (!is_side(first) || !is_side(second)) refuse('Give each side as a list, such as list("TypeB", 0.6).')
  ask_result(fit, "contrast", first = unname(first), second = unname(second), scale = scale)
}

#' Uptake, arms and randomisation tests in a trial
#'
#' Views of a trial that is analysed as assigned.
#'
#' @param fit A fit from [npsaci()], with a `design` and the policy [as_assigned()].
#' @return A data frame.
#' @examplesIf npsaci_ready()
#' fit <- npsaci(Surv(Y, D) ~ age, synthetic_trial(36),
#'   treatment = A, cluster = id, design = two_stage(arm), outcome = risk(360), seed = 1
#' )
#' randomization_test(fit)
#' @name randomization_test
NULL

#' What CONSORT asks of a trial
#'
#' The flow of clusters and people, the covariates at baseline, and the intracluster correlation. With
#' `formatted = TRUE`, each is a table of text for `knitr::kable()`. `plot(fit, "flow")` draws the flow diagram.
#'
#' @param fit A fit from [npsaci()], with a `design`.
#' @return A data frame.
#' @examplesIf npsaci_ready()
#' fit <- npsaci(Surv(Y, D) ~ age, synthetic_trial(36),
#'   treatment = A, cluster = id, design = two_stage(arm), outcome = risk(360), seed = 1
#' )
#' flow(fit)
#' baseline(fit, formatted = TRUE)
#' icc(fit)
#' @name consort
NULL

#' Decisions from a fit
#'
#' The coverage that reaches a target, and the cases that each coverage averts.
#'
#' @param fit A fit from [npsaci()].
#' @return A data frame.
#' @examplesIf npsaci_ready()
#' fit <- npsaci(Surv(Y, D) ~ age + dist.river, synthetic_vaccine(),
#'   treatment = A, cluster = id, policy = type_b(seq(0.3, 0.6, 0.05)), outcome = risk(360),
#'   learners = "native", seed = 1
#' )
#' coverage_needed(fit, reduction = 0.2)
#' head(cases_averted(fit))
#' @name coverage_needed
NULL

#' Pool fits to imputed data
#'
#' `npsaci_pool()` combines the fits of one analysis to several imputed data sets, by Rubin's rules, into one ordinary
#' fit. Giving [npsaci()] mice's imputations as its `data` does both steps. `mice::pool()` gives the same estimates and
#' standard errors, but not the same intervals: it uses one number of degrees of freedom for every row, and gives `NaN`
#' for a risk with no cases. It warns where its intervals would be too narrow.
#'
#' @param fits A list of fits from [npsaci()], or the result of `with()` on mice's imputations.
#' @param fit A pooled fit.
#' @return A fit, or a data frame.
#' @examplesIf npsaci_ready() && requireNamespace("mice", quietly = TRUE)
#' trial <- synthetic_trial(36)
#' trial$age[1:20] <- NA
#' imputed <- mice::mice(trial[names(trial) != "arm"], m = 3, printFlag = FALSE, seed = 1)
#' fits <- lapply(mice::complete(imputed, "all"), function(each) {
#'   each$arm <- trial$arm
#'   npsaci(Surv(Y, D) ~ age, each, A, id, design = two_stage(arm), outcome = risk(360))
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
