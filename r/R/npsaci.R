#' Direct, spillover and overall effects under clustered interference
#'
#' Estimates mean outcomes under treatment policies, and the effects that compare them, when a person's outcome may
#' depend on the treatments of the others in their cluster. The estimator is doubly robust and cross-fitted; a
#' trial with at most 60 clusters gets a small regression instead. Columns may be named with or without quotes, and the
#' data may come first, from a pipe.
#' `npsaci_ipcw()` is the parametric comparator of Chakladar and others, which takes only [type_b()] and [risk()].
#'
#' @section The formula:
#' On the left stands `Surv(time, status)`, or a binary, count or continuous response that is not censored. The status
#' is 0/1, logical, yes/no, or 1/2 with 2 as the event. With any other factor, the first level is censoring, as in the
#' survival package; the second is the event, and the rest are competing events. Otherwise, say what the values mean
#' with `event_value`, `censored_values` and `competing_values`. `Surv(start, stop, event)`, with `person`, gives a
#' [rate()] from several rows a person; so does a count on the left, with `person_time`.
#'
#' On the right stand the covariates, and never the treatment. Transformations, factors, interactions and matrices such
#' as `poly(age, 2)` are computed as for [lm()]; the learners need none of them to find curves or interactions. `.` is
#' every column but the outcome's and those that have another role, such as `treatment` and `cluster`.
#' `offset()`, `strata()`, `cluster()` and random-effect terms are refused.
#'
#' @section Conditions:
#' Errors have the class `npsaci_error`, and one of `npsaci_input_error`, `npsaci_fit_error`, `npsaci_setup_error`,
#' `npsaci_version_error` and `npsaci_internal_error`. Reasons to doubt the estimates are `npsaci_warning`s, and stay
#' with the fit. Notices and progress are `npsaci_message`s. An interrupt stops Python and its workers.
#'
#' @param formula The outcome and the covariates; see below.
#' @param data A data frame with one row a person, or mice's imputations (`mids`), which are analysed and pooled. Inside
#'   [with()] it may be left out.
#' @param treatment The column of the binary treatment; in a trial, the treatment assigned.
#' @param cluster The name of the column of cluster ids, or of several columns that together name a cluster.
#' @param policy One of the [policies], or a list of them. With a `design` it is [as_assigned()] by default.
#' @param outcome One of the [outcomes], or a list of them. With a response it may be left out.
#' @param design One of the [designs], if treatment was randomised. By default a treatment model is fitted.
#' @param subset The rows to keep, as for [lm()]. The others are no longer anyone's peers, so there is a warning if it
#'   splits a cluster; `by` gives effects in subgroups.
#' @param na.action `na.omit` or `na.exclude` leaves out of the average whoever has a missing value, and says how many.
#'   They still count as peers if their cluster and treatment are known. `na.fail` and `na.pass` make a missing value an
#'   error. The default is `getOption("na.action")`.
#' @param covariates Other covariates than the formula's for some of the three models, as one-sided formulas:
#'   `list(event = , censoring = , treatment = )`. `event` also stands for the model of a response.
#' @param learners `"auto"`, `"native"`, `"r"` (the paper's), `"parametric"`, or one for each model by [learners()].
#' @param folds The number of folds, or the name of a column that gives each cluster's fold.
#' @param splits How many times to draw the folds. Estimates and variances are medians over the splits. `"auto"`
#'   adds splits until the seed hardly matters.
#' @param seed Decides every random draw. By default it is drawn from R's stream, so [set.seed()] works; but with a
#'   `cache` it is the one that the folder remembers, so that a run resumes. It is kept in `fit$settings$seed`.
#' @param average `"clusters"` counts each cluster alike, and `"people"` each person.
#' @param sample_weight The name of a column of sampling weights.
#' @param by The name of a column of subgroups. They share one fit, and every table gains the column `group`.
#' @param confounding The strengths of unmeasured [confounding()] to try, for `fit$sensitivity` and [tipping_points()].
#' @param extrapolate Give confidence intervals also where the data do not support them (see `fit$support`).
#' @param bounded Scale the weights to a mean of 1 in each fold.
#' @param weights `"allocation"`, as in the paper, or `"exposure"`, which is more precise in large clusters but assumes
#'   that peers matter only through how many are treated. Sampling weights are `sample_weight`.
#' @param tuning Whether the stacked learners find their members' weights `"once"`, before the folds, or again in
#'   `"each"` fold, which takes several times as long.
#' @param subsample Draw this many allocations a cluster, as the paper does, in place of the exact sum.
#' @param peer_covariates Let the models see the peers' covariate means and the cluster's size.
#' @param censoring_floor The least censoring survival that a score divides by.
#' @param level The confidence level.
#' @param bands Whether the bands are uniform over policy values (`"theta"`), times (`"tau"`) or `"both"`.
#' @param bootstrap The number of multiplier draws behind bands and tests.
#' @param small_sample Correct the confidence intervals for few clusters and few events. `FALSE` gives the paper's.
#' @param keep_scores Keep the clusters' scores, which [policy_contrast()] needs, even if they take more than 8 MB.
#' @param event_value,treated_value The status that marks the event, and the treatment's value for the treated, if they
#'   are none of the usual ones.
#' @param censored_values,competing_values The statuses that only end follow-up, and those that rule the event out.
#' @param na_values Codes that mean a missing value: a vector for all columns, or a list named by column, in which an
#'   item without a name is for all.
#' @param person The name of a column of people's ids. It says whose rows those of `Surv(start, stop, event)` are, and
#'   is otherwise checked to be unique within each cluster.
#' @param person_time With a count of events on the left: the column of each person's time at risk.
#' @param out_of The column of how many people each row stands for, whose cases are counted on the left.
#'   `cbind(cases, others)` there says the same, as for [glm()].
#' @param at_risk A yes/no column of who is at risk, or a value such as `"role=contact"`. The others, such as index
#'   cases, count as peers, but have no outcome and are in no average.
#' @param categorical The names of covariates that are categories although they are numbers; [factor()] does the same.
#' @param missing In place of `na.action`: `"error"`, `"drop"` (people), `"impute"` (covariates), `"adjust"`
#'   (for outcomes that are missing at random), `"impute+drop"` or `"impute+adjust"`.
#' @param n_jobs Worker processes; -1 for one a core.
#' @param scheduler The address of a Dask scheduler to run on, in place of local workers.
#' @param cache A folder that keeps fitted models, so that a run resumes and other policies or outcomes reuse them.
#' @param progress Show progress. By default it appears once a run has lasted a few seconds, but not while knitting.
#' @param eligible A yes/no column of who could be treated. Every table gains the column `among`: the eligible, the
#'   ineligible and everyone.
#' @param uptake In a trial, the column of who took the treatment; see [complier_effects()].
#' @param small_trial Use the estimator for trials with few clusters. By default it is used for at most 60 clusters
#'   analysed as assigned, unless you built the learners yourself.
#' @param peers One of the rules for [peers], if a person is affected by only some of their cluster.
#' @param imputation The column that numbers stacked imputations. Rows numbered 0 are left out.
#' @param origin The column of dates on which follow-up starts, or one date. The times are then dates, and results are
#'   in days.
#' @param date_order `"dmy"` or `"mdy"`, for dates in text whose order the data do not settle.
#' @param treatment_time,landmark In place of `treatment`: the column of when each person was treated, `NA` for never;
#'   and the time at which those still at risk are classed as treated or not.
#' @param labels Your words for sentences and figures, as in
#'   `c(treatment = "vaccination", event = "cholera", cluster = "village", time = "days")`.
#' @param ... For `npsaci_ipcw()`, those arguments of `npsaci()` that apply to it.
#' @return A fit of class `npsaci`, which holds no reference to Python and survives [saveRDS()]. It is a list with
#'   * `table`: `policy`, `outcome`, `estimand`, the policy's value `theta`, the time `tau`, `est`, `se`, the pointwise
#'     confidence interval from `PCL` to `PCU`, and the uniform band from `UCL` to `UCU` ([tidy.npsaci()] has broom's
#'     names);
#'   * `support`: whether the data hold the exposures that each estimand needs, and why not;
#'   * `sensitivity`: with `confounding`, the table under each strength of it;
#'   * `diagnostics`, `settings` and `call`.
#'
#'   The estimands are the mean outcome `mu`; the means `mu_1` and `mu_0` if oneself is treated or untreated; the direct
#'   effect `de`, which is `mu_1 - mu_0`; and the overall effect `oe` and the spillover effects `se_1` and `se_0`, which
#'   are the changes in `mu`, `mu_1` and `mu_0` from the policy's reference.
#' @references Lee C, Zeng D, Emch M, Clemens JD, Hudgens MG (2024). Nonparametric causal survival analysis with
#'   clustered interference. arXiv:2409.13190.
#' @seealso [npsaci_setup()], which must be run once; [npsaci_check()] to look before fitting; [summary.npsaci()],
#'   [explain.npsaci()], [effects_table()] and [plot.npsaci()]; [effects.npsaci()] for ratios, contrasts and tests.
#' @examplesIf npsaci_ready()
#' study <- synthetic_vaccine(150)
#' npsaci(Surv(Y, D) ~ age + dist.river, study,
#'   treatment = A, cluster = id,
#'   policy = type_b(c(0.3, 0.45, 0.6), reference = 0.45), outcome = risk(360),
#'   learners = "native", splits = "auto", seed = 1
#' )
#' @export
npsaci <- function(formula, data, treatment, cluster, policy = NULL, outcome = NULL, design = NULL, subset,
                   na.action, # nolint: object_name_linter.
                   covariates = NULL, learners = "auto", folds = 5, splits = 1, seed = NULL,
                   average = "clusters", sample_weight = NULL, by = NULL, confounding = NULL, extrapolate = FALSE,
                   bounded = TRUE, weights = "allocation", subsample = NULL, peer_covariates = TRUE,
                   censoring_floor = 0.01, level = 0.95, bands = "theta", bootstrap = 1000, small_sample = TRUE,
                   keep_scores = FALSE, event_value = NULL, treated_value = NULL, censored_values = NULL,
                   competing_values = NULL, na_values = NULL, person = NULL, categorical = NULL, missing = "error",
                   n_jobs = 1, scheduler = NULL, cache = NULL, progress = NULL, eligible = NULL, uptake = NULL,
                   small_trial = NULL, peers = NULL, imputation = NULL, origin = NULL, date_order = NULL,
                   treatment_time = NULL, landmark = NULL, labels = NULL, tuning = "once", person_time = NULL,
                   out_of = NULL, at_risk = NULL) {
  fit_formula("estimate", asked(environment(), parent.frame()), match.call())
}

#' @rdname npsaci
#' @export
npsaci_ipcw <- function(formula, data, treatment, cluster, policy, outcome, subset, ...) {
  fit_formula("ipcw", asked(environment(), parent.frame(), ...), match.call())
}

# The formula, data, subset and options of the call whose variables are in `.frame`.
asked <- function(.frame, .caller, ...) {
  is_given <- function(name) !eval(as.call(list(base::missing, as.name(name))), .frame)
  formula <- if (is_given("formula")) .frame$formula
  data <- if (is_given("data")) .frame$data else data_around(.caller)
  is_piped <- inherits(data, "formula") && !inherits(formula, "formula")
  if (is_piped) {
    formula <- data
    data <- .frame$formula
  }
  is_imputed <- inherits(data, "mids")
  if (is_imputed) data <- mice::complete(data, "long")
  options <- given_options(.frame, ..., .columns = names(data))
  if (is_imputed) options$imputation <- ".imp"
  subset <- if (is_given("subset")) eval(quote(substitute(subset)), .frame)
  list(formula = formula, data = data, options = options, subset = subset, is_piped = is_piped)
}

# Inside with(), the caller's variables are the columns.
data_around <- function(caller) {
  columns <- if (!identical(caller, globalenv())) tryCatch(rev(as.list(caller, all.names = TRUE)), error = nothing)
  rows <- unique(vapply(columns, NROW, 1))
  if (length(rows) != 1 || rows < 2) refuse("`data` is missing. Give a data frame with one row a person.")
  structure(columns, class = "data.frame", row.names = seq_len(rows))
}

fit_formula <- function(estimator, question, call) {
  options <- question$options
  if (is.null(options$seed) && is.null(options$cache)) options$seed <- drawn_seed()
  if (!is.null(options$cache)) options$cache <- path.expand(options$cache)
  is_knitting <- isTRUE(getOption("knitr.in.progress"))
  if (estimator == "estimate" && is.null(options$progress) && is_knitting) options$progress <- FALSE
  question$options <- options
  if (question$is_piped) call[c("formula", "data")] <- call[c("data", "formula")]
  as_fit(ask_about_formula("fit", list(`function` = estimator), question), call)
}

ask_about_formula <- function(task, arguments, question) {
  options <- question$options
  for (name in c(if (needs_treatment(options)) "treatment", "cluster")) {
    if (is.null(options[[name]])) refuse("`", name, "` is missing. Give the name of its column.")
  }
  check_options(options)
  for (name in intersect(c("policy", "outcome"), names(options))) {
    if (!inherits(options[[name]], "npsaci_object")) options[[name]] <- unname(options[[name]])
  }
  options$missing <- missing_choice(options[["na.action"]], options$missing)
  options[["na.action"]] <- NULL
  if (!is.null(options$labels)) options$labels <- as.list(options$labels)
  prepared <- prepare(question$formula, question$data, options, question$subset, with_unused = TRUE)
  if (is_object_of(options[["peers"]], "Network")) {
    edges_file <- tempfile(fileext = ".rds")
    on.exit(unlink(edges_file))
    prepared$options$peers <- with_edges_written(options$peers, question$data, prepared$rows, edges_file)
  }
  amend <- function(text) {
    has_rows <- !is.null(question$subset) && grepl("\\brows? [0-9]", text)
    if (has_rows) paste(text, "Rows are counted within `subset`.") else text
  }
  ask <- function(options) ask_python(task, c(arguments, list(options = options)), prepared$columns, amend = amend)
  # A factor with the usual labels, such as yes and no, is read by what they mean. The order of its levels comes second.
  tryCatch(ask(prepared$options), npsaci_input_error = function(error) {
    is_unread <- !is.null(prepared$options[["event"]]) && grepl("event_value|censored_values", conditionMessage(error))
    coding <- if (is_unread) factor_status(prepared$columns[[prepared$options[["event"]]]], options)
    if (is.null(coding)) stop(error)
    ask(replace(prepared$options, names(coding), coding))
  })
}

# A time of treatment, or a design's named arms, can say who is treated instead.
needs_treatment <- function(options) {
  design <- options[["design"]]
  names_arms <- inherits(design, "npsaci_object") && design$class == "ClusterRandomized" && length(design$arguments$arm)
  is.null(options$treatment_time) && !names_arms
}

drawn_seed <- function() sample.int(.Machine$integer.max, 1)

# Python is told to drop people, and R drops none: someone without an outcome still changes their peers' exposure.
missing_choice <- function(action, choice) {
  if (!is.null(action) && !is.null(choice)) refuse("Give `na.action` or `missing`, not both.")
  if (!is.null(choice)) return(choice)
  if (is.null(action)) action <- getOption("na.action", "na.fail")
  choices <- c(na.omit = "drop", na.exclude = "drop", na.fail = "error", na.pass = "error")
  is_action <- function(name) identical(action, name) || identical(action, getExportedValue("stats", name))
  found <- Find(is_action, names(choices))
  if (is.null(found)) refuse("`na.action` must be na.omit, na.exclude, na.fail or na.pass. To impute, use `missing`.")
  choices[[found]]
}

as_fit <- function(reply, call) structure(c(reply, list(call = call)), class = "npsaci")
