test_that("the paper's learners run in this R, with its libraries", {
  is_installed <- function(package) nzchar(system.file(package = package))
  if (!nzchar(Sys.getenv("NPSACI_NO_SKIPS"))) {
    skip_if_not(is_installed("dbarts") && is_installed("randomForestSRC"), "dbarts or randomForestSRC is missing")
  }
  expect_true(npsaci_ready())
  forest <- learner_rfsrc(ntree = 20)
  fit <- quietly(small_fit(learners = learners(forest, forest, learner_dbarts(n.samples = 100)), seed = 1))
  expect_match(fit$settings$learners$event$name, "rfsrc")
  expect_equal(numeric_version(fit$settings$versions$dbarts), packageVersion("dbarts"), ignore_attr = TRUE)
  plain <- summary(survival::survfit(Surv(Y, D) ~ 1, study), times = 2)
  expect_lt(abs(mean(subset(fit$table, estimand == "mu")$est) - (1 - plain$surv)), 0.1)
  expect_match(quietly(small_fit(learners = "auto", seed = 1))$settings$learners$event$name, "rfsrc")
})
