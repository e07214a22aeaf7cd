# Fits take time, so most tests look at what would be sent, and the rest share a few small fits.

synthetic_study <- function(clusters = 40, size = 6) {
  withr::local_seed(1)
  people <- clusters * size
  study <- data.frame(id = rep(seq_len(clusters), each = size), age = runif(people, 1, 60))
  study$sex <- factor(sample(c("f", "m"), people, replace = TRUE))
  study$A <- rbinom(people, 1, rep(runif(clusters, 0.2, 0.8), each = size))
  event <- rexp(people, exp(study$age / 60 - study$A) / 3)
  censoring <- runif(people, 1, 6)
  cbind(study, Y = pmin(event, censoring), D = as.integer(event <= censoring))
}

study <- synthetic_study()

sent <- function(formula, data = study, ..., subset = NULL) {
  prepare(formula, data, list(treatment = "A", cluster = "id", ...), substitute(subset))
}

covariates_of <- function(prepared, model = "event") as.character(unlist(prepared$options$covariates[[model]]))

# With NPSACI_PYTHON set, as in continuous integration, a Python that does not work fails the tests.
skip_without_python <- function() skip_if(is.na(find_python()), "the Python side is not set up")

quietly <- function(code) suppressMessages(suppressWarnings(code, "npsaci_warning"), "npsaci_message")

small_fit <- function(formula = Surv(Y, D) ~ age + sex, data = study, policy = type_b(c(0.4, 0.6)), outcome = risk(2),
                      learners = quick_learners, ...) {
  skip_without_python()
  npsaci(formula, data, "A", "id", policy, outcome, learners = learners, folds = 2, ...)
}

quick_learners <- learners(learner_forest(ntree = 10), learner_forest(ntree = 10), "native")

shared_fit <- local({
  fit <- NULL
  function() {
    doubt <- confounding(person = c(0.8, 1.25))
    if (is.null(fit)) fit <<- quietly(small_fit(outcome = risk(c(1, 2)), confounding = doubt, seed = 1))
    fit
  }
})

# The frames that Python code leaves in `tables`, by a way that shares nothing with the package's: CSV files.
# The code has `nps`, the data, and `usual`: the arguments that small_fit() gives.
python_tables <- function(code, data = study) {
  skip_without_python()
  folder <- withr::local_tempdir()
  exact <- lapply(data, function(x) if (is.double(x)) ifelse(is.na(x), NA, sprintf("%.17g", x)) else x)
  write.csv(list2DF(exact), file.path(folder, "data.csv"), row.names = FALSE)
  script <- c(
    "import npsaci_r as nps, numpy as np, pandas as pd",
    "data = pd.read_csv('data.csv', float_precision='round_trip')",
    "forest = nps.SurvivalForest(ntree=10)",
    "usual = dict(cluster='id', treatment='A', learners=nps.Learners(forest, forest, 'native'), folds=2, seed=1)",
    code,
    "for name, table in tables.items(): table.to_csv(name + '.out', index=False)"
  )
  processx::run(find_python(), c("-c", paste(script, collapse = "\n")), wd = folder, env = child_environment())
  files <- list.files(folder, "\\.out$", full.names = TRUE)
  stats::setNames(lapply(files, read.csv), sub("\\.out$", "", basename(files)))
}

expect_same_table <- function(ours, theirs) {
  testthat::expect_identical(dim(ours), dim(theirs))
  testthat::expect_identical(names(ours), names(theirs))
  numbers <- vapply(ours, is.numeric, NA)
  theirs[numbers] <- lapply(theirs[numbers], as.numeric)
  testthat::expect_equal(lapply(ours[!numbers], tolower), lapply(theirs[!numbers], tolower))
  testthat::expect_equal(is.na(ours[numbers]), is.na(theirs[numbers]), ignore_attr = TRUE)
  testthat::expect_lt(max(abs(ours[numbers] - theirs[numbers]), na.rm = TRUE), 1e-8)
}

trial <- withr::with_seed(2, {
  people <- synthetic_study(24, 12)
  people$arm <- c("low", "high")[people$id %% 2 + 1]
  people$pair <- (people$id + 1) %/% 2
  people$A <- as.integer(ave(people$id, people$id, FUN = seq_along) <= ifelse(people$arm == "low", 3, 9))
  people$took <- people$A * rbinom(nrow(people), 1, 0.8)
  people
})

in_trial <- function(formula = Surv(Y, D) ~ age, data = trial, design = two_stage("arm"), ...) {
  skip_without_python()
  quietly(npsaci(formula, data, "A", "id", outcome = risk(c(1, 2)), design = design, seed = 1, ...))
}

# A blocked trial with a column for every role, and ways to analyse it with some columns changed.
people <- withr::with_seed(3, {
  rows <- 96
  data.frame(
    id = rep(1:12, each = 8), who = seq_len(rows) * 1e5, A = rep(0:1, rows / 2), age = round(runif(rows, 20, 60)),
    Y = 7 * sample(2:40, rows, replace = TRUE), D = rbinom(rows, 1, 0.7), w = sample(1:3, rows, replace = TRUE) / 2,
    site = rep(1:2, each = rows / 2), sex = rep(c(0, 0, 1, 1), rows / 4), score = round(rnorm(rows), 2),
    x = rep(1:12 * 5000, each = 8) + runif(rows, 0, 300), y = 2e6 + runif(rows, 0, 300),
    start = as.Date("2021-02-01") + sample(0:90, rows, replace = TRUE)
  )
})
people$end <- people$start + people$Y
people$dosed <- ifelse(people$A == 1, 7, 21)
people$took <- people$A * (seq_len(96) %% 6 != 0)
people$could <- as.integer(people$A == 1 | seq_len(96) %% 8 != 1)

changed <- function(...) {
  data <- people
  columns <- list(...)
  for (name in names(columns)) data[[name]] <- columns[[name]]
  data
}

analysed <- function(data = people, formula = Surv(Y, D) ~ age, outcome = risk(182), design = blocked(), ...) {
  skip_without_python()
  quietly(npsaci(formula, data, "A", "id", outcome = outcome, design = design, seed = 1, ...))
}

checked <- function(data = people, formula = score ~ 1, ...) {
  skip_without_python()
  quietly(npsaci_check(formula, data, cluster = "id", ...))
}

expect_same_numbers <- function(fit, clean, label = NULL) {
  columns <- c("est", "se")
  testthat::expect_equal(fit$table[columns], clean$table[columns], tolerance = 1e-10, label = label)
  testthat::expect_length(fit$diagnostics$warnings, length(clean$diagnostics$warnings))
}

in_r <- function(formula, data, ...) {
  skip_without_python()
  quietly(npsaci(formula, data, "A", "id", design = bernoulli(0.5), ...))
}
