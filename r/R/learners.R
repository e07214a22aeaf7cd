#' Learners for the nuisance models
#'
#' `learners()` chooses a learner for each model, where the `learners` of [npsaci()] would name one family for all.
#'
#' | learner | for | is | settings |
#' |---|---|---|---|
#' | `learner_survival_stack()` | event, censoring | a stack of learners | a list of `members`, `folds` |
#' | `learner_hazard()` | event, censoring | a penalised hazard regression | `penalty`, `terms`, `ntime` |
#' | `learner_forest()` | event, censoring | a survival forest | `ntree`, `mtry`, `nodesize`, `sampsize`, `ntime` |
#' | `learner_rfsrc()` | event, censoring | the paper's forest | those of `rfsrc()` |
#' | `learner_coxph()` | event, censoring | a Cox model | those of `coxph()` |
#' | `learner_treatment_ensemble()` | treatment | regressions and boosting | `folds` |
#' | `learner_treatment_stack()` | treatment | a stack of scikit-learn classifiers | `classifiers`, `folds` |
#' | `learner_dbarts()` | treatment | the paper's BART | `n.trees`, `n.burn`, `n.samples` and the priors' |
#' | `learner_offset_dbarts()` | treatment | BART on the offset of the ensemble | the same |
#' | `learner_glmer()` | treatment | a mixed model | `link`, and those of `glmer()` |
#' | `learner_response_stack()` | response | a forest and additive models | `ntree`, `folds` |
#' | `learner_glm()` | response | a generalised linear model | `family`, and those of `glm.control()` |
#'
#' The learners from R packages need `npsaci_setup(r_learners = TRUE)`. They run in this R, with its libraries.
#'
#' @param event,censoring,treatment,response A learner, a [python_object()], or a family: `"auto"`, `"native"`, `"r"` or
#'   `"parametric"`. `response` follows `event` unless it is given.
#' @param missing A response learner for whose outcome is observed, with `missing = "adjust"`.
#' @param ... The learner's settings, by name.
#' @return An object for the `learners` of [npsaci()], or for one of the models in `learners()`.
#' @examples
#' learners(
#'   event = learner_forest(ntree = 200), censoring = learner_coxph(),
#'   treatment = learner_glmer(link = "probit")
#' )
#' learners(learner_rfsrc(nodesize = 30), "native", learner_dbarts(n.trees = 50))
#' learners(event = learner_survival_stack(members = list(learner_hazard(), learner_rfsrc())))
#' @export
learners <- function(event = "auto", censoring = "auto", treatment = "auto", response = NULL, missing = NULL) {
  new_object(
    "Learners",
    event = event, censoring = censoring, treatment = treatment, response = response, missing = missing
  )
}

#' @rdname learners
#' @export
learner_survival_stack <- function(...) new_object("SurvivalStack", ...)

#' @rdname learners
#' @export
learner_hazard <- function(...) new_object("HazardRegression", ...)

#' @rdname learners
#' @export
learner_forest <- function(...) new_object("SurvivalForest", ...)

#' @rdname learners
#' @export
learner_rfsrc <- function(...) new_object("RandomForestSRC", ...)

#' @rdname learners
#' @export
learner_coxph <- function(...) new_object("Coxph", ...)

#' @rdname learners
#' @export
learner_treatment_ensemble <- function(...) new_object("TreatmentEnsemble", ...)

#' @rdname learners
#' @export
learner_treatment_stack <- function(...) new_object("TreatmentStack", ...)

#' @rdname learners
#' @export
learner_dbarts <- function(...) new_object("Dbarts", ...)

#' @rdname learners
#' @export
learner_offset_dbarts <- function(...) new_object("OffsetDbarts", ...)

#' @rdname learners
#' @export
learner_glmer <- function(...) new_object("Glmer", ...)

#' @rdname learners
#' @export
learner_response_stack <- function(...) new_object("ResponseStack", ...)

#' @rdname learners
#' @export
learner_glm <- function(...) new_object("Glm", ...)
