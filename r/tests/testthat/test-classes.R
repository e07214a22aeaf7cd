# The same study in each of R's ordinary classes gives the clean result, or the user is told.

test_that("each role takes each ordinary class", {
  for (package in c("bit64", "haven", "units")) skip_if_not_installed(package)
  yes_no <- list(
    as.logical, as.double, as.character, factor, I, bit64::as.integer64, function(x) factor(x, 1:0, c("yes", "no")),
    function(x) ordered(x, 0:1, c("No", "Yes")), function(x) haven::labelled(x, c(No = 0, Yes = 1)), as.matrix
  )
  number <- list(
    I, as.matrix, ts, function(x) haven::labelled(x, c(refused = -99), "A label"),
    function(x) units::set_units(x, "kg"), function(x) structure(x, class = c("labelled", "numeric"), label = "Hmisc's")
  )
  id <- list(
    as.double, factor, bit64::as.integer64, function(x) ordered(x, rev(unique(x))), function(x) sprintf("%08d", x)
  )
  kinds <- list(
    A = yes_no, D = yes_no, took = yes_no, could = yes_no, Y = number, age = number, w = number, id = id, who = id,
    sex = id
  )
  fit <- function(data) {
    analysed(data, uptake = "took", eligible = "could", sample_weight = "w", person = "who", design = blocked("sex"))
  }
  clean <- fit(people)
  orders <- withr::with_seed(1, lapply(kinds, function(classes) rep_len(sample(length(classes)), length(yes_no))))
  for (round in seq_along(yes_no)) {
    columns <- Map(function(classes, order, x) classes[[order[round]]](x), kinds, orders, people[names(kinds)])
    expect_same_numbers(fit(do.call(changed, columns)), clean, paste("round", round))
  }
})

test_that("a class that is not known is not read as its numbers, and does no harm if unused", {
  odd <- function(x) structure(x, class = "fortnights")
  for (name in c("Y", "D", "A", "age", "id")) {
    data <- do.call(changed, stats::setNames(list(odd(people[[name]])), name))
    expect_error(analysed(data), "class 'fortnights'", class = "npsaci_input_error")
  }
  expect_same_numbers(analysed(changed(score = odd(people$score))), analysed())
})

test_that("durations and their units are converted, or refused", {
  for (package in c("lubridate", "units")) skip_if_not_installed(package)
  clean <- analysed()
  in_days <- as.difftime(people$Y, units = "days")
  times <- list(
    in_days, `units<-`(in_days, "weeks"), `units<-`(in_days, "secs"), lubridate::weeks(people$Y / 7),
    lubridate::ddays(people$Y), lubridate::interval(people$start, people$end), units::set_units(people$Y * 24, "h")
  )
  taus <- list(
    as.difftime(26, units = "weeks"), lubridate::days(182), units::set_units(182, "d"), lubridate::dweeks(26)
  )
  for (i in seq_along(times)) {
    expect_same_numbers(analysed(changed(Y = times[[i]]), outcome = risk(taus[[i %% 4 + 1]])), clean, paste("time", i))
  }
  weeks <- risk(taus[[1]])
  expect_same_numbers(analysed(changed(s = Surv(in_days, people$D)), s ~ age, weeks), clean)
  expect_same_numbers(analysed(outcome = weeks, labels = c(time = "days")), clean)
  expect_same_numbers(analysed(changed(Y = times[[2]]), outcome = risk(26)), clean)
  expect_same_numbers(analysed(changed(Y = times[[2]]), origin = "start"), clean)
  expect_equal(sent(Surv(Y, D) ~ 1, changed(Y = times[[4]]), subset = id > 1)$columns$Y, in_days[-(1:8)])
  expect_error(analysed(outcome = weeks), "'Y' have none")
  expect_error(analysed(changed(Y = times[[3]])), "are in secs")
  expect_error(analysed(changed(Y = months(people$id))), "no fixed length")
  expect_error(effects_table(clean, taus = taus[[1]]), "plain number")

  data <- changed(Y = in_days, dosed = as.difftime(people$dosed / 7, units = "weeks"))
  landmark <- checked(data, Surv(Y, D) ~ 1, treatment_time = "dosed", landmark = lubridate::weeks(2))$reading
  expect_equal(landmark, checked(people, Surv(Y, D) ~ 1, treatment_time = "dosed", landmark = 14)$reading)
})

test_that("dates count days on the local calendar, in any class", {
  clean <- analysed()
  zoned <- function(zone, convert = as.POSIXct) function(x) convert(format(x), tz = zone)
  classes <- list(identity, format, zoned("Europe/London"), zoned("Asia/Tokyo", as.POSIXlt))
  dated <- function(start, end) analysed(changed(start = start, end = end), Surv(end, D) ~ age, origin = "start")
  for (convert in classes) expect_same_numbers(dated(convert(people$start), convert(people$end)), clean)
  expect_same_numbers(dated(people$start, as.numeric(people$end)), clean)
  expect_same_numbers(dated(people$start, zoned("Australia/Sydney")(people$end)), clean)
  withr::with_timezone("America/New_York", expect_same_numbers(dated(people$start, zoned("")(people$end)), clean))
  for (stray in c("0221-03-14", "9999-12-31")) {
    told <- tryCatch(
      dated(people$start, replace(people$end, 6, as.Date(stray)))$diagnostics$warnings,
      npsaci_input_error = conditionMessage
    )
    expect_match(toString(told), "row 6")
  }
})

test_that("a code for a missing value is found inside an expression, however it is written", {
  first_missing <- c(TRUE, rep(FALSE, 95))
  data <- changed(end = replace(people$end, 1, as.Date("2099-12-31")))
  for (end in list(data$end, as.POSIXct(format(data$end), tz = "Asia/Tokyo"))) {
    for (code in list("2099-12-31", as.Date("2099-12-31"))) expect_equal(is.na(plain(end, list(code))), first_missing)
  }
  prepared <- sent(Surv(end - start, D) ~ age, data, na_values = list(end = "2099-12-31"))
  expect_equal(is.na(prepared$columns$`end - start`), first_missing)
  stored <- c("100000" = 1e5, "99.90" = 99.9, "99.9" = 99.90000152587890625)
  for (code in names(stored)) {
    prepared <- sent(D ~ log(age), changed(age = replace(people$age, 1, stored[[code]])), na_values = list(age = code))
    expect_equal(is.na(prepared$columns$`log(age)`), first_missing)
  }
})

test_that("a covariate of dates is its day numbers, without its codes, and may be the origin", {
  in_days <- changed(day = as.numeric(people$start))
  expect_same_numbers(
    analysed(formula = Surv(end, D) ~ start, origin = "start"), analysed(in_days, Surv(Y, D) ~ day)
  )
  coded <- changed(start = replace(people$start, 1, as.Date("1900-01-01")))
  in_days$day[1] <- NA
  expect_same_numbers(
    analysed(coded, Surv(Y, D) ~ start, na_values = list(start = "1900-01-01")), analysed(in_days, Surv(Y, D) ~ day)
  )
})

test_that("graphs, matrices and maps give the peers of their edges", {
  for (package in c("igraph", "Matrix", "sf", "spdep", "units")) skip_if_not_installed(package)
  peers_of <- function(rule, data = people, ...) {
    skip_without_python()
    fit <- quietly(npsaci(score ~ 1, data, "A", "id", type_b(c(0.4, 0.6)),
      design = bernoulli(0.5), peers = rule, learners = learners(response = learner_glm()), folds = 2, seed = 1, ...
    ))
    fit$table[c("est", "se")]
  }
  distances <- as.matrix(dist(people[c("x", "y")]))
  adjacent <- (distances <= 150) - diag(96)
  clean <- peers_of(nearby(c(x, y), 150))
  edges <- data.frame(from = people$who[row(adjacent)[adjacent == 1]], to = people$who[col(adjacent)[adjacent == 1]])
  ties <- igraph::graph_from_data_frame(edges[edges$from < edges$to, ], directed = FALSE)
  neighbours <- spdep::dnearneigh(as.matrix(people[c("x", "y")]), 0, 150)
  named <- `dimnames<-`(adjacent, list(people$who, people$who))[96:1, ]
  file <- withr::local_tempfile(fileext = ".csv")
  write.csv(edges, file, row.names = FALSE)
  for (graph in list(ties, named, file)) expect_equal(peers_of(network(graph), person = "who"), clean)
  weights <- spdep::nb2listw(neighbours, zero.policy = TRUE)
  for (graph in list(adjacent, Matrix::Matrix(adjacent, sparse = TRUE), neighbours, weights)) {
    expect_equal(peers_of(network(graph)), clean)
  }
  expect_equal(peers_of(network(neighbours), subset = id != 3), peers_of(nearby(c(x, y), 150), subset = id != 3))

  map <- sf::st_as_sf(people, coords = c("x", "y"), crs = 32645)
  expect_equal(peers_of(nearby(geometry, units::set_units(0.15, "km")), map), clean)
  on_globe <- checked(sf::st_transform(map, 4326), treatment = "A", peers = nearby(geometry, units::set_units(1, "km")))
  expect_equal(on_globe$reading$peers$rule, "those within 1,000 metres")
  expect_false("geometry" %in% covariates_of(sent(score ~ ., map)))
  expect_error(peers_of(nearby(c(x, y), units::set_units(0.15, "km"))), "coordinates have none")
  expect_error(peers_of(nearby(geometry, 150), sf::st_buffer(map, 5)), "st_centroid")
  expect_error(network(map$geometry), "nearby")

  once <- edges[edges$from < edges$to, ]
  notices <- function(rule) toString(checked(treatment = "A", person = "who", peers = rule)$notices)
  expect_match(notices(network(once)), "directed = FALSE")
  expect_no_match(notices(network(once, directed = TRUE)), "directed")
})

test_that("strata may be crossed as R users cross them", {
  for (design in list(blocked(interaction(site, sex, drop = TRUE)), blocked(site:sex), blocked(~ site + sex))) {
    expect_equal(design$column, c("site", "sex"))
  }
  expect_same_numbers(analysed(design = blocked(interaction(site, sex))), analysed(design = blocked(c(site, sex))))
  expect_error(blocked(cut(age, 2)), "add it to the data first", class = "npsaci_input_error")
  expect_error(analysed(design = blocked(people$sex)), "names of columns", class = "npsaci_input_error")
})

test_that("stacked imputations are noticed behind a hundred other columns", {
  wide <- cbind(people, matrix(0, 96, 120))
  expect_error(analysed(rbind(cbind(wide, .imp = 1), cbind(wide, .imp = 2))), 'imputation = ".imp"', fixed = TRUE)
})
