#' The authors' own function
#'
#' Takes the arguments of `estimator()` in the code that accompanies the paper, so that a script written for it runs.
#' As there, the models see no peer covariates and intervals use normal quantiles. New analyses should use [npsaci()].
#'
#' @param data A data frame with the columns `id` (cluster), `Y` (time), `D` (event) and `A` (treatment).
#' @param X.T.names,X.C.names,X.A.names The covariates of the event, censoring and treatment models.
#' @param policy `"TypeB"` or `"TPB"`.
#' @param taus The times at which to estimate the risk.
#' @param thetas,theta0 The policy's values, and the reference.
#' @param K The number of folds.
#' @param r The number of allocations to draw in each cluster, or 0 for the exact sum.
#' @param bounding Scale the weights to a mean of 1.
#' @param Tfit.method,Cfit.method,Afit.method `"nonpara"` for forests and BART, or the native learners, with a notice,
#'   where those are not installed; `"para"` for Cox and logistic mixed models.
#' @param folds The name of a column of folds, in place of `K` drawn ones.
#' @param seed Decides every random draw. By default it is drawn from R's stream, so [set.seed()] works.
#' @param extrapolate Give intervals also for the rows that the data do not support, as the authors' code does.
#' @return A fit as from [npsaci()], whose table is also in `result`, as in the authors' code.
#' @examplesIf npsaci_ready()
#' \donttest{
#' x <- c("age", "dist.river")
#' fit <- estimator(synthetic_vaccine(100), x, x, x,
#'   policy = "TypeB", taus = 360, thetas = c(0.3, 0.6), theta0 = 0.3
#' )
#' head(fit$result)
#' }
#' @export
estimator <- function(data, X.T.names, X.C.names, X.A.names, # nolint start: object_name_linter.
                      policy, taus, thetas, theta0, K = 2, r = 0, bounding = TRUE,
                      Tfit.method = "nonpara", Cfit.method = "nonpara", Afit.method = "nonpara", # nolint end
                      folds = NULL, seed = NULL, extrapolate = TRUE) {
  options <- given_options(environment())
  if (!is.data.frame(data)) refuse("`data` must be a data frame, not a ", class(data)[1], ".")
  options[c("X.T.names", "X.C.names", "X.A.names")] <- lapply(list(X.T.names, X.C.names, X.A.names), as.list)
  names(options) <- chartr(".", "_", names(options))
  if (is.null(seed)) options$seed <- drawn_seed()
  used <- unique(c("id", "Y", "D", "A", X.T.names, X.C.names, X.A.names, folds))
  columns <- sapply(used, column_named, data, "needed by estimator()", simplify = FALSE)
  reply <- ask_python("fit", list(`function` = "estimator", options = options), data = columns)
  as_fit(c(list(result = reply$table), reply), match.call())
}
