#' Plan a trial
#'
#' `plan_trial()` finds the clusters that a trial needs for its direct, spillover and overall effects; or, given the
#' clusters, its power and smallest detectable effects. `explain()` writes a paragraph for a protocol, `plot()` draws
#' power against clusters, and `simulate()` analyses synthetic trials that follow the plan.
#'
#' `suggest_design()` chooses the arms' shares of the clusters, and their coverages, that need the fewest clusters. It
#' assumes that each mean is linear in the coverage, through those of the arms given.
#'
#' @param arms A list named by each arm's treated share, of `c(mean if treated, mean if untreated)`, with `NA` for a
#'   mean that cannot occur. Shares of 0 and 1 make a cluster-randomised trial, one share a blocked trial, and others a
#'   two-stage trial. For a cluster-randomised trial of named arms, their means, as in `c(Usual = 0.3, Nets = 0.2)`.
#' @param cluster_size The people in a cluster, or several sizes like those expected.
#' @param icc,cv The intracluster correlation, or the coefficient of variation of the clusters' true means.
#' @param power The power wanted, 0.8 by default.
#' @param clusters The clusters in all the arms together, if that is settled.
#' @param sd The standard deviation of a continuous outcome. Without it, the means are risks.
#' @param tau The time by which they are risks, if event times will be recorded.
#' @param lost The share of people lost to follow-up.
#' @param uptake The share of those assigned to treatment who will take it.
#' @param r_squared The share of the variance that baseline covariates explain.
#' @param allocation The arms' shares of the clusters, in the order of `arms` or named like them. By default, equal.
#' @param effects Those of `"de"`, `"oe"`, `"se_1"` and `"se_0"` to plan for. By default, all that the arms inform.
#' @param level The confidence level; the tests are two-sided.
#' @param size_cv The coefficient of variation of the clusters' sizes, whose mean is then `cluster_size`.
#' @param control The named arm with which the others are compared.
#' @param simultaneous With named arms, whether `level` holds for all the comparisons at once.
#' @param person_time The mean time at risk of a person who is not lost. The means are then rates, in that unit of time.
#' @param plan,x,object A plan.
#' @param coverages Whether the arms' treated shares may change too.
#' @param nsim The number of synthetic trials.
#' @param seed Decides them. By default it is drawn from R's stream.
#' @param main,file A title, and a file to write in place of drawing.
#' @param ... For `simulate()`: `clusters`, `n_jobs` and `progress`.
#' @return A plan: a list with the `table` of effects, the `arms` and the number of `clusters`. `simulate()` returns a
#'   data frame with the simulated `power`, its Monte Carlo error `mcse`, and the `formula`'s power.
#' @examplesIf npsaci_ready()
#' arms <- list(`0` = c(NA, 0.30), `0.6` = c(0.12, 0.21))
#' plan <- plan_trial(arms, cluster_size = 20, icc = 0.04, power = 0.8)
#' plan
#' explain(plan)
#' suggest_design(plan, "se_0")
#' @export
plan_trial <- function(arms, cluster_size, icc = NULL, cv = NULL, power = NULL, clusters = NULL, sd = NULL, tau = NULL,
                       lost = 0, uptake = 1, r_squared = 0, allocation = NULL, effects = NULL, level = 0.95,
                       size_cv = NULL, control = NULL, simultaneous = FALSE, person_time = NULL) {
  options <- Filter(Negate(is.null), as.list(environment()))
  if (is.null(names(arms)) || is.null(control) && anyNA(suppressWarnings(as.numeric(names(arms))))) {
    refuse(
      "Name `arms` by their treated shares, as in list(`0` = c(NA, 0.3), `0.6` = c(0.12, 0.21)). ",
      "If they are named arms, say which is the `control`."
    )
  }
  options$arms <- as.list(arms)
  if (!is.null(allocation)) {
    if (length(allocation) != length(arms)) refuse("`allocation` needs a share for each of the arms.")
    if (is.null(names(allocation))) names(allocation) <- names(arms)
    options$allocation <- as.list(allocation)
  }
  as_plan(list(options = options, suggestions = list()))
}

#' @rdname plan_trial
#' @export
suggest_design <- function(plan, effects = NULL, coverages = TRUE) {
  if (!inherits(plan, "npsaci_plan")) refuse("Give a plan from plan_trial(), not a ", class(plan)[1], ".")
  suggestions <- c(plan$request$suggestions, list(as_map(list(effects = effects, coverages = coverages))))
  as_plan(list(options = plan$request$options, suggestions = suggestions))
}

as_plan <- function(request) {
  plan <- list(request = request)
  structure(c(ask_plan(plan, "describe"), plan), class = "npsaci_plan")
}

ask_plan <- function(plan, action, arguments = list()) {
  ask_python("plan", c(plan$request, list(action = action, arguments = as_map(arguments))))
}

#' @export
print.npsaci_plan <- function(x, ...) {
  writeLines(x$printed)
  invisible(x)
}

#' @export
as.data.frame.npsaci_plan <- function(x, ...) x$table

#' @rdname plan_trial
#' @export
explain.npsaci_plan <- function(x, ...) explanation(x$explanation, "findings")

#' @rawNamespace S3method(dplyr::explain, npsaci_plan)
NULL

#' @rdname plan_trial
#' @export
plot.npsaci_plan <- function(x, ..., main = NULL, file = NULL) {
  draw_figure(file, function(where) ask_plan(x, "plot", c(list(title = main), where)))
  invisible(x)
}

#' @rdname plan_trial
#' @export
simulate.npsaci_plan <- function(object, nsim = 1000, seed = NULL, ...) {
  ask_plan(object, "simulate", list(trials = nsim, seed = if (is.null(seed)) drawn_seed() else seed, ...))
}
