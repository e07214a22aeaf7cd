test_that("pipes, unquoted names and survival's factor status give the same fit", {
  expected <- in_trial()$table
  trial$status <- factor(trial$D, 0:1, c("followed", "ill"))
  piped <- quietly(trial |> npsaci(Surv(Y, status) ~ age,
    treatment = A, cluster = id, design = two_stage(arm), outcome = risk(c(1, 2)), seed = 1
  ))
  expect_identical(piped$table, expected)
})

test_that("strata, uptake and the randomisation tests are Python's", {
  fit <- in_trial(design = two_stage("arm", strata = "pair"), uptake = "took")
  theirs <- python_tables(data = trial, c(
    "fit = nps.estimate(data, cluster='id', treatment='A', time='Y', event='D', covariates=['age'], uptake='took',",
    "  design=nps.TwoStage('arm', strata='pair'), outcome=nps.Risk([1, 2]), seed=1)",
    "tables = dict(fit=fit.table, compliers=fit.complier_effects(), tests=fit.randomization_test())"
  ))
  expect_same_table(fit$table, theirs$fit)
  expect_same_table(complier_effects(fit), theirs$compliers)
  expect_equal(randomization_test(fit)$p_value, theirs$tests$p_value)
})

test_that("mice pools each row by itself, as npsaci() does", {
  skip_if_not_installed("mice")
  trial$age[1:60] <- NA
  trial$arm <- factor(trial$arm)
  imputed <- mice::mice(trial[c("id", "Y", "D", "A", "age", "arm")], m = 3, printFlag = FALSE, seed = 1)
  ours <- in_trial(data = imputed)
  fits <- quietly(with(imputed, npsaci(Surv(Y, D) ~ age,
    treatment = A, cluster = id, design = two_stage(arm), outcome = risk(c(1, 2))
  )))
  theirs <- quietly(summary(mice::pool(fits)))
  expect_equal(theirs$estimate, ours$table$est)
  expect_equal(theirs$std.error[ours$table$se > 0], ours$table$se[ours$table$se > 0])
  expect_equal(npsaci_pool(fits)$table$PCL, ours$table$PCL)
})

test_that("mice is told when its intervals would be too narrow, as for an arm with no cases", {
  study <- data.frame(id = rep(1:40, each = 60), A = rep(0:1, each = 1200), y = 0)
  study$y[seq_len(2400) %% 7 < 3] <- 1
  fitted <- function(data) {
    quietly(npsaci(y ~ 1, data, treatment = A, cluster = id, design = cluster_randomized(), seed = 1))
  }
  expect_silent(tidy(fitted(study), parametric = TRUE))
  study$y[study$A == 1] <- 0
  expect_warning(tidy(fitted(study), parametric = TRUE), "Use npsaci_pool")
})

test_that("the unadjusted estimates have the columns of the table", {
  fit <- in_trial()
  expect_named(unadjusted(fit), names(fit$table))
  expect_equal(tidy(fit, what = "unadjusted")$estimate, unadjusted(fit)$est)
})

test_that("the methods mention missing values only if there were some", {
  expect_false(grepl("missing|left out", explain(in_trial(), "methods")))
  trial$D[1:5] <- NA
  expect_match(explain(in_trial(data = trial), "methods"), "missing")
})

test_that("a network may be a data frame", {
  study$person <- seq_len(nrow(study))
  study$home <- (study$person + 1) %/% 2
  edges <- data.frame(from = seq(1, 239, 2), to = seq(2, 240, 2))
  linked <- quietly(small_fit(data = study, person = "person", peers = network(edges, directed = FALSE), seed = 1))
  expect_identical(linked$table, quietly(small_fit(data = study, peers = sharing(home), seed = 1))$table)
})

test_that("a plan is Python's", {
  theirs <- python_tables("tables = dict(plan=nps.plan_trial({0: 0.3, 0.6: (0.12, 0.21)}, 20, icc=0.04).table)")
  plan <- plan_trial(list(`0` = c(NA, 0.3), `0.6` = c(0.12, 0.21)), 20, icc = 0.04)
  expect_same_table(as.data.frame(plan), theirs$plan)
  expect_error(plan_trial(list(0.3, 0.2), 20, icc = 0.04), "treated shares")
})
