# Generated from npsaci_r/view_table.py by `make views`: do not edit by hand.

# What tidy(what = ) can ask Python for.
tidy_views <- c(
  "unadjusted",
  "trend",
  "subgroup_differences",
  "factorial",
  "complier_effects",
  "cases_averted"
)

#' @describeIn effects.npsaci The plainest estimate of each mean and effect that has one, in the columns of the table.
#'   It is a mean or a Kaplan-Meier estimate, or the difference of two, from those whose outcome is observed. People
#'   count as they do in the table, and no covariate is used. A trial's arms have every estimand that they show. Any
#'   other policy has the treated, the untreated and their difference, which are the same at all its values.
#' @export
unadjusted <- function(fit) {
  ask_result(fit, "unadjusted")
}

#' @describeIn effects.npsaci The table with each risk curve and its intervals made to increase with time and to lie
#'   between 0 and 1.
#' @param bands Bands uniform over policy values ("theta"), times ("tau") or "both". By default, as in the fit.
#' @export
monotone <- function(fit, bands = NULL) {
  ask_result(fit, "monotone", bands = bands)
}

#' @describeIn effects.npsaci Test whether the mean outcome of the untreated, and of the treated, changes with the
#'   policy value. A row without a `tau` tests all the times at once. Unsupported values are left out, and the p-value
#'   is missing where that leaves nothing to compare.
#' @param method "contrast" asks whether the band for the spillover effect holds 0. "band" is the paper's more cautious
#'   test: whether the band for the mean holds a horizontal line.
#' @export
interference_test <- function(fit, method = "contrast") {
  ask_result(fit, "interference_test", method = method)
}

#' @describeIn effects.npsaci The slopes of `oe`, `se_1` and `se_0` against coverage, and the average of `de`, with
#'   intervals and p-values. A slope is that of the least-squares line through the curve. It uses all the clusters, and
#'   so is more precise than any one point. Only the policy values that the data support are used: `values` counts them,
#'   and they run from `lowest` to `highest`. `note` says if the curve is clearly not straight; the slope is then an
#'   average over that range, and holds neither at each coverage nor beyond it.
#' @param per The rise in coverage that a slope is for. 0.1 is ten percentage points.
#' @export
trend <- function(fit, per = 0.1) {
  ask_result(fit, "trend", per = per)
}

#' @describeIn effects.npsaci Each cluster's scores for `mu`, `mu_1` and `mu_0`. A split's estimate is the mean of its
#'   folds' means.
#' @export
cluster_scores <- function(fit) {
  ask_result(fit, "scores")
}

#' @describeIn effects.npsaci For each pair of subgroups, each estimand in `group` minus that in `versus`, with its
#'   interval and p-value.
#' @export
subgroup_differences <- function(fit) {
  ask_result(fit, "subgroup_differences")
}

#' @describeIn effects.npsaci For each estimand, a Wald test that it is the same in all the subgroups whose data support
#'   it.
#' @export
subgroup_test <- function(fit) {
  ask_result(fit, "subgroup_test")
}

#' @describeIn effects.npsaci The least confounding that moves each effect's estimate to 0, and that which moves its
#'   pointwise limit there. An effect has a row for each of those (`moves`) and each way to depart from 1 (`varied`): in
#'   the "person" ratio, in the "cluster" ratio, or in "both" by the same factor. `person` and `cluster` are the ratios
#'   found. They are missing, and `note` says why, if none lies between `searched_from` and `searched_to`.
#' @export
tipping_points <- function(fit) {
  ask_result(fit, "tipping_points")
}

#' @describeIn effects.npsaci About the `person` and `cluster` ratios that each covariate would bring about, had it not
#'   been measured.
#' @export
covariate_strength <- function(fit) {
  ask_result(fit, "covariate_strength")
}

#' @describeIn randomization_test For a trial: two-sided p-values from redrawing the assignment as the design drew it.
#'   For `de`, treatments are redrawn within an arm's clusters. For `oe`, `se_0` and `se_1`, the arm and the reference
#'   are redrawn among their clusters. `exact` says that every possible assignment was tried. Three or more named arms
#'   have a further row, "all arms", for which all are redrawn; it alone allows for their number.
#' @export
randomization_test <- function(fit) {
  ask_result(fit, "randomization_test")
}

#' @describeIn randomization_test For named arms: the test that no arm differs from the control, which allows for how
#'   many there are. It has Sidak's correction, and rejects just where some arm's band, `UCL` to `UCU`, leaves out 0.
#'   `statistic` is the largest of the arms' t statistics, as a normal quantile. A row without a `tau` tests all the
#'   times at once.
#' @export
arm_test <- function(fit) {
  ask_result(fit, "arm_test")
}

#' @describeIn randomization_test For a factorial trial: each factor's main effect, and the interactions. A main effect
#'   compares a level with its factor's control, averaged equally over the other factors' levels. An interaction is how
#'   much one factor's effect differs with the level of another. `UCL` and `UCU` hold for all the terms at once.
#' @param scale "difference"; or "ratio" or "effectiveness", for which the same sums are taken of the means' logarithms.
#'   An interaction is then a ratio of ratios.
#' @export
factorial_effects <- function(fit, scale = "difference") {
  ask_result(fit, "factorial", scale = scale)
}

#' @describeIn randomization_test How many of the eligible took the treatment, by arm and by what they were assigned.
#' @export
uptake_table <- function(fit) {
  ask_result(fit, "uptake")
}

#' @describeIn randomization_test The effect of treatment on those who take it only if assigned to, with the columns of
#'   the table. It is the direct effect on the outcome over that on uptake; where whole clusters were assigned, the
#'   overall effect. The interval is Fieller's, and is unbounded if assignment may not have changed uptake at all.
#' @export
complier_effects <- function(fit) {
  ask_result(fit, "complier_effects")
}

#' @describeIn consort For a trial: each arm's `clusters` and `people`, how many were `analysed`, and in how many
#'   clusters. A further column counts each reason for leaving someone out, so that `people` is `analysed` plus those.
#'   Every row of the data is counted once. Where people were randomised within clusters, the arms are the treatments.
#' @param formatted Give a table of text for a manuscript, and not numbers.
#' @export
flow <- function(fit, formatted = FALSE) {
  ask_result(fit, "flow", formatted = formatted)
}

#' @describeIn consort For a trial: the covariates and subgroups of those analysed, by arm, at the `level` of people and
#'   of clusters. A row has the `n` known values, with their `mean` and `sd`; for a `category`, its `count`, and its
#'   share as `mean`. `smd` is the standardised difference from the first arm. At the level of clusters, a covariate
#'   that varies within them is each one's mean, and `is_of_clusters` is false. Nothing is weighted.
#' @param formatted Give a table of text for a manuscript, and not numbers.
#' @export
baseline <- function(fit, formatted = FALSE) {
  ask_result(fit, "baseline", formatted = formatted)
}

#' @describeIn consort For a trial: each outcome's intracluster correlation `est` within arms, with its limits `PCL` and
#'   `PCU`. `cv` is the coefficient of variation of the clusters' true means, and `design_effect` is that of randomising
#'   whole clusters of these sizes. `plan_trial` takes `est` as its `icc`, and `cv`, `sd`, `cluster_size` and `size_cv`
#'   by their names. All are of the eligible people who were analysed, without weights or covariates.
#' @param by_arm Give a row for each arm, and not one pooled over them.
#' @param formatted Give a table of text for a manuscript, and not numbers.
#' @export
icc <- function(fit, by_arm = FALSE, formatted = FALSE) {
  ask_result(fit, "icc", by_arm = by_arm, formatted = formatted)
}

#' @describeIn effects.npsaci For a rate: the `people` analysed in each arm, their `events` and `person_time` up to
#'   `tau`, and their ratio. That `crude_rate` has no weights or adjustment, and is in the data's own unit of time.
#'   Unless whole clusters were randomised, the arms are the treatments.
#' @export
rate_table <- function(fit) {
  ask_result(fit, "person_time")
}

#' @describeIn npsaci_pool For pooled imputations: each row's fraction of missing information, `fmi`, and its degrees of
#'   freedom, `df`.
#' @export
missing_information <- function(fit) {
  ask_result(fit, "missing_information")
}

#' @describeIn coverage_needed Cases averted by each policy value against the reference. The `estimand` is "total"; its
#'   "direct" and "spillover" parts, if everyone has the same probability of treatment; "without_spillover", which is
#'   what the direct effect alone would predict; or "per_person_treated", which is for each extra person treated in the
#'   same population. With `uptake`, that is for each extra person who takes the treatment, and is given only for a
#'   trial's own arms. The cases are averaged as the fit's means are. With `average = "clusters"`, large and small
#'   clusters count alike, so for the number averted in the whole population, estimate with `average = "people"`.
#' @param per The number of people for whom the cases are counted.
#' @export
cases_averted <- function(fit, per = 1000) {
  ask_result(fit, "cases_averted", per = per)
}

#' @describeIn coverage_needed The least policy value that reaches a target, with its confidence interval. `est`, `PCL`
#'   and `PCU` are policy values, interpolated between those estimated. The interval holds the values whose own
#'   confidence intervals hold the target. Nothing leaves the supported range, `lowest` to `highest`, and `note` says
#'   when the target is not reached in it, or the interval may go on outside it.
#' @param mean The mean outcome to reach.
#' @param reduction In its place, the share by which to lower the reference's mean.
#' @export
coverage_needed <- function(fit, mean = NULL, reduction = NULL) {
  ask_result(fit, "coverage_needed", mean = mean, reduction = reduction)
}
