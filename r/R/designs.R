#' Designs of randomised trials
#'
#' A design says how treatment was given, so that no treatment model is fitted. With [as_assigned()], the trial's own
#' arms are compared.
#'
#' | design | treatment was given |
#' |---|---|
#' | `bernoulli()` | independently, with known probabilities |
#' | `blocked()` | to a fixed number in each cluster: multicentre trials, pairs, litters |
#' | `two_stage()` | to a fixed number in each cluster, after clusters were randomised to arms |
#' | `cluster_randomized()` | to whole clusters, as one treatment or as any number of named arms |
#'
#' @param probability The probability of treatment, or the name of a column that holds each person's.
#' @param strata The column, or columns, within which treatment was randomised, as in `c(site, sex)` or
#'   `interaction(site, sex)`; pairs are strata of two. For `blocked()` they are parts of a cluster.
#' @param arm The column of arms. For `two_stage()`, an arm may treat no one. For `cluster_randomized()` they are named
#'   interventions, and `treatment` may then be left out; several columns make a factorial trial.
#' @param control The named arm with which the others are compared. In a factorial trial, each column's control level,
#'   which may be left out where the columns hold yes and no.
#' @param coins If people were treated independently in the second stage, the probabilities, named by arm.
#' @return An object for the `design` of [npsaci()].
#' @examples
#' bernoulli(0.5)
#' blocked()
#' two_stage("arm", coins = c(low = 0.2, high = 0.8))
#' cluster_randomized(strata = pair)
#' cluster_randomized(arm = arm, control = "Usual care")
#' @name designs
NULL

#' @rdname designs
#' @export
bernoulli <- function(probability) {
  probability <- column_names(substitute(probability), probability)
  new_object("Bernoulli", probability = probability, column = if (is.character(probability)) probability)
}

#' @rdname designs
#' @export
blocked <- function(strata = NULL) {
  strata <- column_names(substitute(strata), strata)
  new_object("Blocked", strata = strata, column = strata)
}

#' @rdname designs
#' @export
two_stage <- function(arm, coins = NULL, strata = NULL) {
  arm <- column_names(substitute(arm), arm)
  strata <- column_names(substitute(strata), strata)
  if (!is.null(coins) && is.null(names(coins))) refuse("Name `coins` by arm, as in c(low = 0.2, high = 0.8).")
  if (!is.null(coins)) coins <- as.list(coins)
  new_object("TwoStage", arm = arm, coins = coins, strata = strata, column = c(arm, strata))
}

#' @rdname designs
#' @export
cluster_randomized <- function(strata = NULL, arm = NULL, control = NULL) {
  strata <- column_names(substitute(strata), strata)
  arm <- column_names(substitute(arm), arm)
  if (!is.null(names(control))) control <- as.list(control)
  new_object("ClusterRandomized", strata = strata, arm = arm, control = control, column = c(strata, arm))
}

#' Unmeasured confounding
#'
#' The strengths of confounding under which to repeat the estimates. No model is fitted again. The results are in
#' `fit$sensitivity`, [tipping_points()] and `plot(fit, "sensitivity")`; the fit's own table stays unadjusted.
#'
#' @param person The mean outcome of those who took the treatment over that of those who did not, had both been treated
#'   alike: one ratio or several, where 1 means no confounding.
#' @param cluster The same for a cluster one standard deviation keener on treatment than another, which is what
#'   threatens a spillover effect.
#' @return An object for the `confounding` of [npsaci()].
#' @examples
#' confounding(person = c(0.8, 1, 1.25), cluster = c(0.8, 1, 1.25))
#' @export
confounding <- function(person = 1, cluster = 1) new_object("Confounding", person = person, cluster = cluster)
