test_that("a fit and its views are Python's numbers, on the same seed", {
  fit <- shared_fit()
  gaps <- transform(study, Y = replace(Y, c(1, 8), NA), age = replace(age, 20, NA), D = replace(D, 30, NA))
  edge <- study$Y[study$D == 1][3] # an event's own time, where one lost digit would change who has had the event
  python <- python_tables(c(
    "usual |= dict(time='Y', event='D', policy=nps.TypeB([0.4, 0.6]))",
    "doubt = nps.Confounding(person=[0.8, 1.25])",
    "result = nps.estimate(data, **usual, covariates=['age', 'sex'], outcome=nps.Risk([1, 2]), confounding=doubt)",
    "tables = dict(table=result.table, tidy=result.tidy(), sensitivity=result.sensitivity)",
    "tables['ratios'] = result.effects('ratio')",
    "tables['contrast'] = result.contrast(('TypeB', 0.6, 'mu_1'), ('TypeB', 0.4))",
    "edge = data.Y[data.D == 1].iloc[2]",
    "data.loc[[0, 7], 'Y'] = data.loc[19, 'age'] = data.loc[29, 'D'] = np.nan",
    "data['older'] = np.sqrt(data.age)",
    "usual |= dict(covariates=['older'], policy=[nps.TPB([0, 0.3]), nps.CIPS([0.5, 2])], level=0.9, missing='drop')",
    "outcomes = [nps.Risk(edge), nps.RMST(2), nps.Transformed(np.sqrt, [1, 2])]",
    "tables['gaps'] = nps.estimate(data, **usual, outcome=outcomes).table"
  ))
  expect_same_table(as.data.frame(fit), python$table)
  expect_same_table(fit$sensitivity, python$sensitivity)
  expect_same_table(subset(tidy(fit), select = -contrast), python$tidy)

  file <- withr::local_tempfile(fileext = ".rds")
  saveRDS(fit, file)
  expect_identical(readRDS(file), fit)
  expect_same_table(quietly(effects(readRDS(file), "ratio")), python$ratios)
  expect_same_table(policy_contrast(fit, list("TypeB", 0.6, "mu_1"), list("TypeB", 0.4)), python$contrast)

  # A 1/2 status, a logical treatment, and missing values whose people must stay as peers.
  with_gaps <- quietly(small_fit(
    Surv(Y, D + 1L) ~ sqrt(age), transform(gaps, A = A == 1),
    policy = list(tpb(c(0, 0.3)), cips(c(0.5, 2))), outcome = list(risk(edge), rmst(2), transformed(sqrt, 1:2)),
    level = 0.9, seed = 1
  ))
  expect_same_table(with_gaps$table, python$gaps)
  expect_equal(nobs(with_gaps), 236)
})

test_that("spaces and accents in names and paths change nothing", {
  skip_if_not(l10n_info()$`UTF-8`)
  folder <- file.path(withr::local_tempdir(), "donn\u00e9es d'essai; $HOME")
  dir.create(folder)
  writeLines("raise SystemExit('the working folder was searched')", file.path(folder, "numpy.py"))
  withr::local_dir(folder)
  data <- transform(study, id = paste("\u6751", id), A = factor(A, 0:1, c("t\u00e9moin", "vaccin\u00e9")))
  names(data)[names(data) == "age"] <- "\u00e2ge r\u00e9el"
  latin1 <- iconv("vaccin\u00e9", "UTF-8", "latin1")
  fit <- quietly(small_fit(
    Surv(Y, D) ~ ., data,
    outcome = risk(1:2), treated_value = latin1, cache = "m\u00e9 moire", seed = 1
  ))
  expect_equal(fit$table, shared_fit()$table, tolerance = 1e-8)
  expect_equal(fit$settings$covariates$event, c("\u00e2ge r\u00e9el", "sex"))
  expect_gt(length(list.files("m\u00e9 moire", recursive = TRUE)), 0)
  write_npsaci(fit, file.path(folder, "r\u00e9sultat 1.parquet"))
  expect_identical(read_npsaci("r\u00e9sultat 1.parquet")$table, fit$table)
})

test_that("set.seed() decides the seed, and conditions arrive with their classes", {
  heard <- list()
  hear <- function(condition) {
    heard[[class(condition)[1]]] <<- c(heard[[class(condition)[1]]], conditionMessage(condition))
    tryInvokeRestart(if (inherits(condition, "warning")) "muffleWarning" else "muffleMessage")
  }
  expected <- withr::with_seed(5, c(drawn_seed(), runif(1)))
  withr::local_seed(5)
  fit <- withCallingHandlers(
    small_fit(data = transform(study, age = replace(age, 2, NA)), progress = TRUE, small_sample = FALSE),
    warning = hear, message = hear
  )
  expect_equal(c(fit$settings$seed, runif(1)), expected)
  expect_match(heard$npsaci_progress_message, "2/2", all = FALSE)
  expect_match(heard$npsaci_message, "still counts as a peer", all = FALSE)
  expect_match(heard$npsaci_warning, "few clusters", all = FALSE)
  expect_setequal(heard$npsaci_warning, fit$diagnostics$warnings)
})

test_that("labels, 64-bit ids and a level called NA mean in Python what they mean in R", {
  skip_without_python()
  skip_if_not_installed("bit64")
  skip_if_not_installed("haven")
  data <- transform(study, region = factor(c("NA", "EU")), A = replace(A, 1, NA))
  data$id <- bit64::as.integer64("9007199254740993") + study$id
  data$D <- haven::labelled(2 - study$D, c(Died = 1, Alive = 2))
  data$age <- haven::labelled_spss(replace(study$age, 2, 999), na_values = 999)
  found <- quietly(npsaci_check(Surv(Y, D) ~ age + region, data, "A", "id", event_value = "Died"))
  expect_output(print(found), paste0("238 in 40 clusters.*Events: +", sum(study$D[-(1:2)])))
})

test_that("Python's errors speak R", {
  data <- transform(study, age = replace(age, 9, NA))
  error <- expect_error(small_fit(data = data, na.action = na.fail, subset = id > 1), class = "npsaci_input_error")
  expect_match(conditionMessage(error), 'row 3.*missing = "drop".*counted within `subset`')
  expect_no_match(conditionMessage(error), "--")
})

test_that("estimator() takes the authors' arguments, and the R learners run in this R's libraries", {
  skip_without_python()
  skip_if_not_installed("lme4")
  skip_if(!length(python_says(find_python(), "import rpy2; print(1)")), "rpy2 is not installed")
  # A copy of survival that only this session's .libPaths() leads to.
  library <- withr::local_tempdir("my library ")
  file.copy(find.package("survival"), library, recursive = TRUE)
  metadata <- file.path(library, "survival", "Meta", "package.rds")
  info <- readRDS(metadata)
  info$DESCRIPTION[["Version"]] <- "99.0"
  saveRDS(info, metadata)
  withr::local_libpaths(library, "prefix")

  fit <- quietly(estimator(
    study,
    X.T.names = c("age", "sex"), X.C.names = NULL, X.A.names = "age", policy = "TypeB", taus = 2, thetas = c(0.4, 0.6),
    theta0 = 0.4, Tfit.method = "para", Cfit.method = "para", Afit.method = "para", seed = 1
  ))
  python <- python_tables(c(
    "methods = dict.fromkeys(['Tfit_method', 'Cfit_method', 'Afit_method'], 'para')",
    "result = nps.estimator(data, ['age', 'sex'], [], ['age'], 'TypeB', 2, [0.4, 0.6], 0.4, **methods, seed=1)",
    "tables = dict(table=result.table)"
  ))
  expect_same_table(fit$result, python$table)
  expect_equal(fit$settings$versions$survival, "99.0")
})

test_that("a trial's design, a response, subgroups and competing risks are Python's numbers too", {
  trial <- transform(study, arm = ifelse(id %% 2 == 0, "low", "high"), w = 1 + id %% 3, cost = round(100 * Y))
  trial$A <- as.integer(rep(1:6, 40) <= ifelse(trial$arm == "low", 2, 4))
  trial$state <- factor(trial$D * (1 + (trial$age > 45)), 0:2, c("followed", "ill", "dead"))
  python <- python_tables(data = trial, c(
    "usual |= dict(covariates=['age'], learners='native')",
    "design = nps.TwoStage('arm', coins={'low': 1 / 3, 'high': 2 / 3})",
    "whom = dict(by='sex', sample_weight='w', average='people')",
    "result = nps.estimate(data, **usual, **whom, response='cost', design=design)",
    "tables = dict(response=result.table, differences=result.subgroup_differences())",
    "usual |= dict(time='Y', event='state', event_value='ill', competing_values=['dead'], design=nps.TwoStage('arm'))",
    "tables['competing'] = nps.estimate(data, **usual, outcome=nps.Risk(2)).table"
  ))
  trial_fit <- function(formula, ...) quietly(small_fit(formula, trial, NULL, learners = "native", seed = 1, ...))
  fit <- trial_fit(
    cost ~ age,
    outcome = mean_response(), design = two_stage("arm", coins = c(low = 1 / 3, high = 2 / 3)),
    by = "sex", sample_weight = "w", average = "people"
  )
  expect_same_table(fit$table, python$response)
  expect_same_table(subgroup_differences(fit), python$differences)
  expect_equal(anyDuplicated(names(coef(fit))), 0)
  expect_type(fit$support$supported, "logical")

  fit <- trial_fit(Surv(Y, state) ~ age, design = two_stage("arm"), event_value = "ill", competing_values = "dead")
  expect_same_table(fit$table, python$competing)
  expect_identical(trial_fit(Surv(Y, state) ~ age, design = two_stage("arm"))$table, fit$table)
})
