test_that("transformations, factors, matrices and backticked names become columns", {
  data <- cbind(study, `dist to river` = study$age / 2)
  cutoff <- 30
  formula <- Surv(Y * 7, D == 1) ~ log(age) + sex + poly(age, 2) + scale(age) + `dist to river` + I(age > cutoff)
  prepared <- sent(formula, data)
  expect_equal(
    covariates_of(prepared),
    c("log(age)", "sex", "poly(age, 2)[1]", "poly(age, 2)[2]", "scale(age)", "dist to river", "I(age > cutoff)")
  )
  expect_equal(prepared$options[c("time", "event")], list(time = "Y * 7", event = "D == 1"))
  columns <- prepared$columns
  expect_identical(columns$`Y * 7`, study$Y * 7)
  expect_identical(columns$sex, study$sex)
  expect_identical(columns$`poly(age, 2)[2]`, unname(poly(study$age, 2)[, 2]))
  expect_identical(columns$`I(age > cutoff)`, study$age > 30)
})

test_that("interactions span what model.matrix() spans", {
  prepared <- sent(Surv(Y, D) ~ sex:poly(age, 2))
  ours <- do.call(cbind, prepared$columns[covariates_of(prepared)])
  theirs <- model.matrix(~ 0 + sex:poly(age, 2), study)
  expect_equal(ours, theirs, ignore_attr = TRUE)
})

test_that("a dot leaves out the outcome and the roles, but not the subgroups", {
  data <- cbind(study, fold = 1, w = 1, who = 1, arm = 1)
  prepared <- sent(
    Surv(Y, D) ~ ., data,
    folds = "fold", sample_weight = "w", person = "who", design = two_stage("arm"), by = "sex"
  )
  expect_equal(covariates_of(prepared), c("age", "sex"))
  expect_setequal(names(prepared$columns), names(data))
  expect_equal(covariates_of(sent(Surv(Y, D) ~ . - age - A)), "sex")
  expect_equal(covariates_of(sent(Surv(Y, D) ~ 1)), character())
})

test_that("each model can have covariates of its own", {
  prepared <- sent(Surv(Y, D) ~ age, covariates = list(censoring = ~1, treatment = ~ sex + age))
  expected <- list(event = list("age"), censoring = list(), treatment = list("sex", "age"))
  expect_equal(prepared$options$covariates, expected)
  expect_error(sent(Surv(Y, D) ~ 1, covariates = "age"), "one-sided formulas")
})

test_that("a status reaches Python as the data have it", {
  data <- transform(study, three = rep(0:2, 80), state = factor(D, 1:0, c("died", "survived")))
  expect_identical(sent(Surv(Y, three) ~ age, data)$columns$three, data$three)
  expect_identical(sent(survival::Surv(event = state, time = Y) ~ age, data)$columns$state, data$state)
  expect_identical(sent(Surv(Y) ~ age)$columns$`(event)`, rep(TRUE, 240))
  expect_identical(sent(Surv(Y, D, origin = -1) ~ age)$columns[[3]], study$Y + 1)
  in_weeks <- sent(Surv(as.difftime(Y, units = "weeks"), D) ~ age)$columns[[3]]
  expect_identical(in_weeks, as.difftime(study$Y, units = "weeks"))
  expect_equal(sent(D ~ age)$options$response, "D")
})

test_that("a ready-made Surv is read as survival read it", {
  data <- study
  data$s <- Surv(study$Y, study$D + 1)
  expect_equal(sent(s ~ age, data)$columns[c("s time", "s status")], list(`s time` = study$Y, `s status` = study$D))
  states <- factor(rep(c("none", "ill", "dead"), 80), c("none", "ill", "dead"))
  data$s <- Surv(study$Y, states)
  expect_identical(sent(s ~ age, data)$columns$`s status`, states)
  expect_error(sent(s ~ ., data), "'Y' holds the outcome itself")
})

test_that("what has no meaning here is refused by name", {
  data <- study
  refused <- list(
    "Surv(start, stop, event)" = Surv(age, Y, type = "counting") ~ sex,
    'Surv(type = "interval2")' = Surv(Y, age, type = "interval2") ~ sex,
    "offset(age)" = Surv(Y, D) ~ offset(age), "strata(sex)" = Surv(Y, D) ~ age + survival::strata(sex),
    "cluster(id)" = Surv(Y, D) ~ cluster(id), "1 | id" = D ~ age + (1 | id),
    "uses the treatment" = Surv(Y, D) ~ age * A, "uses the treatment" = Surv(Y, D) ~ ave(A, id),
    "'log(Y)' holds the outcome" = Surv(Y, D) ~ log(Y), "one response" = cbind(Y, D, A) ~ age,
    "Did you mean 'age'?" = Surv(Y, D) ~ agee, "no column 'time'" = Surv(time, D) ~ age,
    "has 3 values" = Surv(Y, D) ~ I(1:3), "two sides" = ~age
  )
  for (i in seq_along(refused)) {
    error <- expect_error(sent(refused[[i]], data), class = "npsaci_input_error")
    expect_match(conditionMessage(error), names(refused)[i], fixed = TRUE)
  }
  expect_equal(covariates_of(sent(Surv(Y - age, D) ~ age)), "age")
})

test_that("roles are columns' names", {
  expect_error(npsaci(D ~ age, study, study$A, "id", tpb(0)), "`treatment` must be the name of a column")
  expect_error(npsaci(D ~ age, study, "A", "ID", tpb(0)), "Did you mean 'id'")
  expect_error(npsaci(D ~ age, study, "A", policy = tpb(0)), "`cluster` is missing")
  expect_error(npsaci(D ~ age, study, "A", "id", tpb(0), weights = age), "sample_weight")
  expect_error(sent(D ~ log(age), cbind(study, age = 1)), "2 columns are named 'age'")
})

test_that("text that spells numbers is a category, as in any formula", {
  prepared <- sent(D ~ zone, cbind(study, zone = c("1", "2", "10")))
  expect_s3_class(prepared$columns$zone, "factor")
})

test_that("codes for a missing value are taken out before a transformation, and not after it", {
  data <- transform(study, age = replace(age, 1:2, c(999, 3)))
  prepared <- sent(Surv(Y, D) ~ I(age^2), data, na_values = c(9, 999))
  expect_equal(prepared$columns$`I(age^2)`[1:2], c(NA, 9))
  expect_named(prepared$options$na_values, c("id", "A", "Y", "D"))
  prepared <- sent(Surv(Y, D) ~ log(age), data, na_values = list(age = 999, D = 9))
  expect_equal(prepared$columns$`log(age)`[1:2], c(NA, log(3)))
  expect_equal(Filter(length, prepared$options$na_values), list(D = list(9)))
})

test_that("integer64 and labelled columns are computed with as what they mean", {
  skip_if_not_installed("bit64")
  skip_if_not_installed("haven")
  data <- study
  data$income <- bit64::as.integer64(c(3, NA, 5))[rep(1:3, 80)]
  data$score <- haven::labelled_spss(rep(c(4, 99, -1), 80), c(refused = 99), na_values = 99, na_range = c(-9, -1))
  columns <- sent(D ~ I(income * 0.5) + sqrt(score) + income:score, data)$columns
  expect_equal(columns$`I(income * 0.5)`[1:3], c(1.5, NA, 2.5))
  expect_equal(columns$`sqrt(score)`[1:3], c(2, NA, NA))
  expect_equal(columns$`income:score`[1:3], c(12, NA, NA))
  expect_identical(sent(D ~ score, data, subset = id > 1)$columns$score, data$score[-(1:6)])
})

test_that("subset picks rows after the transformations, and warns when it takes peers away", {
  expect_no_warning(prepared <- sent(Surv(Y, D) ~ scale(age), subset = ifelse(id > 1, TRUE, NA)))
  expect_equal(prepared$columns$`scale(age)`, scale(study$age)[-(1:6)])
  expect_equal(sent(D ~ age, subset = -(1:6))$columns$age, study$age[-(1:6)])
  expect_warning(sent(D ~ age, subset = -(1:2)), "leaves out 2 people whose clusters stay in", class = "npsaci_warning")
  expect_error(sent(D ~ age, subset = c(TRUE, FALSE)), "each of the 240 rows")
  expect_error(sent(D ~ age, subset = id > 99), "no rows")
  expect_error(quietly(sent(Surv(Y, D + 1) ~ age, subset = D == 0)), "no one with the event")
})

test_that("na.action becomes Python's choice, so that R drops no peer", {
  expect_equal(missing_choice(NULL, NULL), "drop")
  expect_equal(withr::with_options(list(na.action = "na.fail"), missing_choice(NULL, NULL)), "error")
  expect_equal(missing_choice(na.exclude, NULL), "drop")
  expect_equal(missing_choice(na.pass, NULL), "error")
  expect_equal(missing_choice(NULL, "impute"), "impute")
  expect_error(missing_choice(na.omit, "impute"), "not both")
  expect_error(missing_choice(identity, NULL), "must be na.omit")
})
