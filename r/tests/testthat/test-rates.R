test_that("start-stop rows, in a call or in a column, give the rate of their sums", {
  people <- transform(study, who = seq_along(id), years = Y + 1)
  rows <- rbind(transform(people, from = 0, to = Y), transform(people, from = Y + 2, to = Y + 3, D = 0))
  fit <- in_r(Surv(from, to, D) ~ age, rows, person = who)
  expect_equal(fit$table, in_r(D ~ age, people, person_time = years, outcome = rate())$table)
  expect_equal(rate_table(fit)$person_time, as.vector(tapply(people$years, people$A, sum)))
  rows$s <- with(rows, Surv(from, to, D))
  prepared <- sent(s ~ age, rows)
  expect_equal(prepared$columns[[prepared$options$start]], rows$from)
  expect_equal(prepared$columns[[prepared$options$time]], rows$to)
})

test_that("cbind(cases, others) stands for a row for each person, some of whom may not be at risk", {
  counts <- aggregate(cbind(cases = D, others = 1 - D) ~ id + A + sex, study, sum)
  fit <- in_r(cbind(cases, others) ~ 1, counts, at_risk = "sex=f")
  expect_equal(nobs(fit), sum(study$sex == "f"))
  expect_equal(fit$settings$data$events, sum(study$D[study$sex == "f"]))
  expect_error(sent(cbind(cases, others) ~ 1, counts, out_of = "cases"), "not both")
})
