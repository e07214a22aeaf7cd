test_that("the everyday methods need no Python", {
  fit <- shared_fit()
  withr::local_options(npsaci.python = "/no/such/python")
  table <- as.data.frame(fit)
  row <- table[table$estimand == "de" & table$theta == 0.6 & table$tau == 2, ]
  name <- "de[TypeB=0.6, Risk=2]"
  expect_equal(coef(fit)[[name]], row$est)
  expect_equal(anyDuplicated(names(coef(fit))), 0)
  expect_equal(confint(fit)[name, ], c(`2.5 %` = row$PCL, `97.5 %` = row$PCU))
  expect_equal(unname(confint(fit, name, uniform = TRUE)[1, ]), c(row$UCL, row$UCU))
  expect_equal(nrow(confint(fit, "de")), 4)
  expect_error(confint(fit, "direct"), "Its estimands are mu")
  expect_equal(unname(unlist(glance(fit)[c("nobs", "n.clusters", "n.events")])), c(240, 40, sum(study$D)))
  tidied <- subset(tidy(fit, conf.int = TRUE), term == "de" & theta == 0.6 & tau == 2)
  expect_equal(unname(unlist(tidied[c("estimate", "conf.low")])), c(row$est, row$PCL))
  expect_error(tidy(fit, exponentiate = TRUE), 'scale = "ratio"')
  expect_named(explain(fit), c("findings", "sensitivity", "doubts", "methods"))
  expect_match(explain(fit, "doubts"), "few clusters")
  expect_output(print(fit), "People: +240 in")
  expect_output(print(summary(fit)), "Call:\nnpsaci(", fixed = TRUE)
  expect_error(effects(fit), "no working Python", class = "npsaci_setup_error")
})

test_that("plot() draws on the current device, and leaves its settings", {
  fit <- shared_fit()
  file <- withr::local_tempfile(fileext = ".png")
  withr::with_png(file, width = 800, height = 300, {
    margins <- par("mar")
    expect_invisible(plot(fit, taus = 2, per = 1000))
    expect_equal(par("mar"), margins)
  })
  inked <- png::readPNG(file)[, , 1] < 0.9
  expect_gt(diff(range(which(rowSums(inked) > 0))), 0.85 * 300)
  expect_gt(diff(range(which(colSums(inked) > 0))), 0.85 * 800)
})

test_that("users' text stays text in a knitted document", {
  expect_equal(
    as_markdown("Findings\n--------\n\nIn *a_b*:\n- one\n  2024. <b>\n- $two$"),
    "**Findings**\n\nIn \\*a\\_b\\*:\n\n- one 2024. \\<b\\>\n\n- \\$two\\$\n\n"
  )
})

test_that("brackets in a knitted document are no mathematics", {
  skip_if_not(requireNamespace("rmarkdown", quietly = TRUE) && rmarkdown::pandoc_available())
  source <- withr::local_tempfile(fileext = ".md", lines = as_markdown("cholera [confirmed] | $5_$10"))
  page <- withr::local_tempfile(fileext = ".html")
  rmarkdown::pandoc_convert(source, "html", from = rmarkdown::from_rmarkdown(), output = page)
  expect_equal(readLines(page), "<p>cholera [confirmed] | $5_$10</p>")
})

test_that("glance() counts the cases of a response, in a fit of any release", {
  settings <- list(
    response = "y", data = list(people = 9, clusters = 3, treated = 4, events = 0), method = "", folds = 1, splits = 1,
    reading = list(response = list(count = 5)), level = 0.95, seed = 1
  )
  events <- function(settings) glance(structure(list(settings = settings), class = "npsaci"))$n.events
  expect_equal(events(settings), 5)
  expect_equal(events(utils::modifyList(settings, list(attrition = 1, data = list(events = 4)))), 4)
  expect_true(is.na(events(utils::modifyList(settings, list(attrition = 1, data = list(events = NULL))))))
})

test_that("objects print as they were written", {
  expect_output(print(type_b(c(0.3, 0.6), 0.3)), "type_b(values = c(0.3, 0.6), reference = 0.3)", fixed = TRUE)
  expect_equal(format(two_stage("arm", c(low = 0.2))), 'two_stage(arm = "arm", coins = list(low = 0.2))')
})

test_that("vcov() and other levels need no refit", {
  fit <- shared_fit()
  expect_equal(sqrt(diag(vcov(fit))), fit$table$se, ignore_attr = TRUE)
  expect_identical(rownames(vcov(fit)), names(coef(fit)))
  narrower <- quietly(small_fit(outcome = risk(c(1, 2)), level = 0.8, seed = 1))
  expect_equal(confint(fit, level = 0.8), confint(narrower))
})

test_that("a reference is marked, and has no interval", {
  tidied <- tidy(shared_fit())
  expect_equal(tidied$reference, tidied$theta == 0.4 & tidied$term %in% c("oe", "se_0", "se_1"))
  expect_true(all(is.na(tidied$conf.low[tidied$reference])))
  expect_true("te" %in% tidy(shared_fit(), what = "effects")$term)
})

test_that("the manuscript's table is a data frame for kable()", {
  skip_if_not_installed("knitr")
  table <- effects_table(shared_fit())
  expect_s3_class(as.data.frame(table), "data.frame")
  expect_match(paste(knitr::kable(table), collapse = "\n"), "Direct effect")
})

test_that("autoplot() gives a ggplot of the fit's own numbers", {
  skip_if_not_installed("ggplot2")
  fit <- shared_fit()
  withr::local_pdf(NULL)
  for (kind in c("forest", "effects", "curves")) {
    figure <- ggplot2::autoplot(fit, kind) + ggplot2::ggtitle("Changed")
    expect_s3_class(ggplot2::ggplotGrob(figure), "gtable")
  }
  forest <- ggplot2::autoplot(fit, "forest", estimands = "de", taus = 2)
  expect_equal(sort(forest$data$estimate), 100 * sort(subset(fit$table, estimand == "de" & tau == 2)$est))
})

test_that("plot() draws text and lines, not a picture, and takes a title", {
  file <- withr::local_tempfile(fileext = ".pdf")
  withr::with_pdf(file, compress = FALSE, useKerning = FALSE, plot(shared_fit(), main = "A title"))
  drawn <- readLines(file, warn = FALSE)
  expect_true(any(grepl("(A title)", drawn, fixed = TRUE, useBytes = TRUE)))
  expect_false(any(grepl("/Subtype /Image", drawn, fixed = TRUE, useBytes = TRUE)))
})
