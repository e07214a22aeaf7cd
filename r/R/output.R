#' Figures, the report and files
#'
#' `plot()` draws on R's current device, as vectors at the device's size. For a figure that you can change, see
#' [autoplot.npsaci()]. `write_report()` writes one self-contained HTML page. `write_npsaci()` and
#' `read_npsaci()` exchange results with Python and the command line; within R, [saveRDS()] keeps a fit.
#'
#' @param x,fit A fit from [npsaci()].
#' @param kind `"effects"` against the policy's value, a `"forest"` of them, `"curves"` over time, a `"map"` of both,
#'   `"sensitivity"`, `"cases"` averted, the `"coverage"` needed for a target `mean` or `reduction`, or the diagnostics
#'   `"weights"` and `"overlap"`. For a trial, `"flow"` draws the diagram of [flow()].
#' @param ... For `plot()`: `policy` and `outcome` (their names in the table), `per` (1000 for a scale per 1,000),
#'   `thetas` and `taus` (the panels or rows), `estimands`, `among`, `group`, `time_unit`, a file's `width` in inches,
#'   and for curves `until`, `monotone` and `overlay` (all arms or policy values in one panel).
#'   For `write_report()`: `title` and `time_unit`.
#' @param main,title A title above the figure, under either name.
#' @param file A path. For `plot()`, one that ends in .pdf, .svg, .png or .tiff, to write in place of drawing. For
#'   `write_npsaci()`, one that ends in .csv, .parquet or .rds.
#' @return `read_npsaci()` returns a fit. The others return their first argument, invisibly.
#' @examplesIf npsaci_ready()
#' \donttest{
#' fit <- npsaci(Surv(Y, D) ~ age + dist.river, synthetic_vaccine(),
#'   treatment = "A", cluster = "id", policy = type_b(c(0.3, 0.45, 0.6)),
#'   outcome = risk(seq(60, 360, 60)), learners = "native", seed = 1
#' )
#' plot(fit, taus = 360, per = 1000)
#' plot(fit, "curves", file = tempfile(fileext = ".pdf"))
#' write_report(fit, tempfile(fileext = ".html"))
#' file <- tempfile(fileext = ".parquet")
#' write_npsaci(fit, file)
#' read_npsaci(file)
#' }
#' @export
plot.npsaci <- function(x, kind = NULL, ..., file = NULL, main = NULL, title = main) {
  options <- as_map(list(kind = kind, title = title, ...))
  draw_figure(file, function(where) ask_python("plot", c(list(options = options), where), saved = x$saved))
  invisible(x)
}

#' @rdname plot.npsaci
#' @export
write_report <- function(fit, file, ...) {
  ask_result(fit, "report", path = path.expand(file), ...)
  invisible(fit)
}

#' @rdname plot.npsaci
#' @export
write_npsaci <- function(fit, file) {
  ask_result(fit, "save", path = path.expand(file))
  invisible(fit)
}

#' @rdname plot.npsaci
#' @export
read_npsaci <- function(file) as_fit(ask_python("read", list(path = path.expand(file))), NULL)
