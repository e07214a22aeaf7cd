#' @keywords internal
#' @aliases NULL npsaci-package
#' @importFrom stats coef confint df.residual effects nobs simulate vcov
"_PACKAGE"

#' @importFrom survival Surv
#' @export
survival::Surv

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics explain
#' @export
generics::explain

#' Synthetic vaccine studies
#'
#' `synthetic_vaccine()` draws an observational cohort in which vaccination protects both oneself and one's cluster.
#' `synthetic_trial()` gives the same vaccine in a two-stage trial, with a column `arm`. In `synthetic_outbreak()` the
#' infection passes from person to person. `synthetic_registry()` has dates, and vaccination during follow-up.
#'
#' @param clusters The number of clusters.
#' @param seed Decides the draw.
#' @return A data frame with the cluster `id`, the days `Y` to the event or to censoring, the event indicator `D`, the
#'   treatment `A`, and covariates. The registry has columns of its own.
#' @examplesIf npsaci_ready()
#' head(synthetic_vaccine(10))
#' @export
synthetic_vaccine <- function(clusters = 400, seed = 1) synthetic("vaccine", clusters, seed)

#' @rdname synthetic_vaccine
#' @export
synthetic_trial <- function(clusters = NULL, seed = 1) synthetic("trial", clusters, seed)

#' @rdname synthetic_vaccine
#' @export
synthetic_outbreak <- function(clusters = NULL, seed = 1) synthetic("outbreak", clusters, seed)

#' @rdname synthetic_vaccine
#' @export
synthetic_registry <- function(clusters = NULL, seed = 1) synthetic("registry", clusters, seed)

synthetic <- function(name, clusters, seed) {
  ask_python("dataset", list(name = name, arguments = as_map(list(clusters = clusters, seed = seed))))
}
