#' A ggplot of a fit or a plan
#'
#' Returns a ggplot, to which you can add layers, scales and themes. Its data have broom's column names, with the
#' uniform band in `band.low` and `band.high`. Values are in the units of the axis, such as percentage points.
#' Estimates that the data do not support are left out.
#'
#' @param object A fit from [npsaci()], or a plan from [plan_trial()].
#' @param kind `"effects"` against the policy's value, a `"forest"` of them, or `"curves"` over time.
#' @param ... As for [plot.npsaci()]: `policy`, `outcome`, `among`, `group`, `thetas`, `taus`, `estimands`, `per`,
#'   `time_unit`, and for curves `overlay` and `until`.
#' @return A ggplot.
#' @examplesIf npsaci_ready() && requireNamespace("ggplot2", quietly = TRUE)
#' fit <- npsaci(Surv(Y, D) ~ age, synthetic_vaccine(150),
#'   treatment = A, cluster = id, policy = type_b(c(0.3, 0.45, 0.6)), outcome = risk(360),
#'   learners = "native", folds = 2, seed = 1
#' )
#' ggplot2::autoplot(fit) + ggplot2::labs(title = "A synthetic vaccine study")
#' @exportS3Method ggplot2::autoplot
autoplot.npsaci <- function(object, kind = NULL, ...) { # nolint: object_name_linter.
  parts <- ask_python("ggplot", list(options = as_map(list(kind = kind, ...))), saved = object$saved)
  rows <- parts$rows
  if (!nrow(rows)) refuse("The data support none of these estimates, so there is nothing to draw.")
  # The device is not known yet, so the words must suit any.
  words <- lapply(parts$words, drawable, is_limited = TRUE)
  for (name in c("panel", "series", "subgroup")) {
    rows[[name]] <- drawable(rows[[name]], is_limited = TRUE)
    rows[[name]] <- factor(rows[[name]], unique(rows[[name]]))
  }
  built <- switch(parts$kind, forest = forest_layers, effects = effect_layers, curves = curve_layers)(rows, words)
  zero <- if (parts$kind == "forest") ggplot2::geom_vline else ggplot2::geom_hline
  at_zero <- stats::setNames(list(0), if (parts$kind == "forest") "xintercept" else "yintercept")
  ggplot2::ggplot(rows) +
    (if (parts$has_effects) do.call(zero, c(at_zero, linetype = "dashed", colour = "grey40"))) +
    built +
    ggplot2::labs(subtitle = if (nzchar(words$among)) sub("^a", "A", words$among)) +
    ggplot2::theme_bw() +
    ggplot2::theme(legend.position = "bottom", panel.grid.minor = ggplot2::element_blank())
}

#' @rdname autoplot.npsaci
#' @exportS3Method ggplot2::autoplot
autoplot.npsaci_plan <- function(object, ...) { # nolint: object_name_linter.
  rows <- ask_plan(object, "power_curve")
  rows$effect <- sprintf("%s, %g%% treated", rows$estimand, 100 * rows$theta)
  ggplot2::ggplot(rows, mapped(x = "clusters", y = "power", colour = "effect")) +
    ggplot2::geom_hline(yintercept = object$power, linetype = "dashed", colour = "grey40") +
    ggplot2::geom_line() +
    ggplot2::labs(x = "Clusters in all the arms", y = "Power", colour = NULL) +
    ggplot2::theme_bw()
}

mapped <- function(...) do.call(ggplot2::aes, lapply(list(...), as.name))

facets <- function(rows) {
  if (nlevels(rows$subgroup) > 1) ggplot2::facet_grid(subgroup ~ panel) else ggplot2::facet_wrap(~panel)
}

forest_layers <- function(rows, words) {
  point <- mapped(x = "estimate", xmin = "conf.low", xmax = "conf.high", y = "series")
  if (nlevels(rows$subgroup) > 1) point$colour <- mapped(colour = "subgroup")$colour
  list(
    ggplot2::geom_pointrange(point, position = ggplot2::position_dodge(0.5), shape = 15),
    ggplot2::facet_wrap(~panel, ncol = 1, scales = "free_y", labeller = ggplot2::as_labeller(one_line)),
    ggplot2::scale_y_discrete(limits = rev),
    ggplot2::labs(x = words$value, y = NULL, colour = NULL, caption = paste(words$level, "confidence intervals"))
  )
}

one_line <- function(text) gsub("\n", ", ", text)

effect_layers <- function(rows, words) {
  ribbon <- function(low, high) {
    ggplot2::geom_ribbon(mapped(x = "theta", ymin = low, ymax = high, group = "series"), fill = "#0b5cad", alpha = 0.2)
  }
  line <- mapped(x = "theta", y = "estimate")
  if (nlevels(rows$series) > 1) line$linetype <- mapped(linetype = "series")$linetype
  caption <- paste("Dark:", words$level, "confidence interval. Pale: uniform band.")
  list(
    ribbon("band.low", "band.high"), ribbon("conf.low", "conf.high"), ggplot2::geom_line(line), facets(rows),
    ggplot2::labs(x = words$along, y = words$value, linetype = NULL, caption = caption)
  )
}

curve_layers <- function(rows, words) {
  list(
    ggplot2::geom_ribbon(mapped(x = "tau", ymin = "band.low", ymax = "band.high", fill = "series"), alpha = 0.15),
    ggplot2::geom_line(mapped(x = "tau", y = "estimate", colour = "series")),
    facets(rows),
    ggplot2::labs(
      x = words$along, y = words$value, colour = NULL, fill = NULL, caption = paste(words$level, "uniform bands")
    )
  )
}
