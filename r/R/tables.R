#' A table for a manuscript
#'
#' Each effect with the two means that it compares, its confidence interval, its ratio and a p-value, as text. In a
#' knitted document it becomes a table with a caption and notes. For numbers, see [tidy.npsaci()].
#'
#' @param fit A fit from [npsaci()].
#' @param policy,outcome The name of one policy or outcome in the fit's table; by default, all.
#' @param taus The times; by default, the last with sound follow-up.
#' @param time_unit The unit of the times, such as `"days"`.
#' @return A list of class `npsaci_tables`, with a data frame for each policy, outcome, time and subgroup. Each has the
#'   attributes `caption` and `notes`. `as.data.frame()` and `knitr::kable()` give them as one table.
#' @examplesIf npsaci_ready()
#' \donttest{
#' fit <- npsaci(Surv(Y, D) ~ age + dist.river, synthetic_vaccine(),
#'   treatment = "A", cluster = "id", policy = type_b(c(0.3, 0.6)), outcome = risk(360),
#'   learners = "native", seed = 1
#' )
#' effects_table(fit, time_unit = "days")
#' }
#' @export
effects_table <- function(fit, policy = NULL, outcome = NULL, taus = NULL, time_unit = NULL) {
  require_fit(fit)
  choice <- as_map(list(policy = policy, outcome = outcome, taus = taus, time_unit = time_unit))
  as_frame <- function(table) {
    # A row of one cell is a heading for those below it.
    rows <- lapply(table$rows, function(cells) c(cells, character(length(table$header) - length(cells))))
    frame <- stats::setNames(as.data.frame(do.call(rbind, rows)), table$header)
    structure(frame, caption = table$caption, notes = table$notes)
  }
  structure(lapply(ask_python("tables", choice, saved = fit$saved), as_frame), class = "npsaci_tables")
}

#' @export
as.data.frame.npsaci_tables <- function(x, ...) {
  if (length(x) == 1) return(x[[1]])
  # Outcomes differ in their units, and so in their headings.
  titled <- lapply(x, function(table) {
    names(table) <- sub(".* compared.*", "Means compared", names(table))
    cbind(Table = attr(table, "caption"), table)
  })
  if (length(x)) do.call(rbind, titled) else data.frame()
}

is_heading <- function(table) rowSums(table[-1] != "") == 0

#' @export
print.npsaci_tables <- function(x, ...) {
  for (table in x) {
    table[[1]] <- paste0(ifelse(is_heading(table), "", "  "), table[[1]])
    cells <- rbind(names(table), as.matrix(table))
    body <- !c(FALSE, is_heading(table))
    cells[body, ] <- apply(cells[body, ], 2, format)
    lines <- trimws(apply(cells, 1, paste, collapse = "  "), "right")
    writeLines(c(strwrap(attr(table, "caption")), "", lines, "", strwrap(attr(table, "notes")), ""))
  }
  invisible(x)
}

#' @exportS3Method knitr::knit_print
knit_print.npsaci_tables <- function(x, ...) { # nolint: object_name_linter.
  if (!is_knitting_markdown()) return(print(x))
  as_lines <- function(table) {
    cells <- literally(as.matrix(table))
    cells[is_heading(table), 1] <- paste0("**", cells[is_heading(table), 1], "**")
    align <- c("l", rep("r", ncol(table) - 1))
    caption <- literally(attr(table, "caption"))
    lines <- knitr::kable(cells, "pipe", col.names = literally(names(table)), align = align, caption = caption)
    c("", lines, "", literally(attr(table, "notes")), "")
  }
  knitr::asis_output(paste(unlist(lapply(x, as_lines)), collapse = "\n"))
}
