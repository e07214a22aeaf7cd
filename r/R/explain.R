#' The findings in sentences
#'
#' The main findings with their units, confidence intervals and the comparison made; the assumptions and
#' other cautions; and a draft of a methods paragraph, with citations. In a knitted document they become paragraphs
#' and lists.
#'
#' @param x A fit from [npsaci()].
#' @param sections Which sections to give. Only a fit with [confounding()] has `"sensitivity"`.
#' @param ... `time_unit`, such as `"days"`; `policy`, `outcome`, `thetas` and `taus`, to choose what is described; and
#'   a target `mean` or `reduction`, for the coverage needed. With any of these, Python is asked.
#' @return A character vector with an item for each section, of class `npsaci_explanation`.
#' @examplesIf npsaci_ready()
#' \donttest{
#' fit <- npsaci(Surv(Y, D) ~ age + dist.river, synthetic_vaccine(),
#'   treatment = "A", cluster = "id", policy = type_b(c(0.3, 0.6)), outcome = risk(360),
#'   learners = "native", seed = 1
#' )
#' explain(fit)
#' explain(fit, "findings", time_unit = "days")
#' }
#' @export
explain.npsaci <- function(x, sections = c("findings", "sensitivity", "doubts", "methods"), ...) {
  sections <- match.arg(sections, several.ok = TRUE)
  explanation(if (...length()) ask_result(x, "explain", ...) else x$explanation, sections)
}

# dplyr has a generic of the same name, which hides this one when it is attached later.
#' @rawNamespace S3method(dplyr::explain, npsaci)
NULL

# Each section starts with an underlined heading. What has no known heading counts among the findings.
explanation <- function(text, sections) {
  parts <- strsplit(text, "\n\n(?=[^\n]+\n-{3,}\n)", perl = TRUE)[[1]]
  # Saved fits may head the cautions with "Unsupported".
  by_first_word <- c(Unmeasured = "sensitivity", Assumptions = "doubts", Unsupported = "doubts", Methods = "methods")
  names(parts) <- by_first_word[sub("(?s)\\s.*", "", parts, perl = TRUE)]
  names(parts)[is.na(names(parts))] <- "findings"
  structure(parts[names(parts) %in% sections], class = "npsaci_explanation")
}

#' @export
print.npsaci_explanation <- function(x, ...) {
  writeLines(paste(x, collapse = "\n\n"))
  invisible(x)
}

#' @exportS3Method knitr::knit_print
knit_print.npsaci_explanation <- function(x, ...) { # nolint: object_name_linter.
  if (!is_knitting_markdown()) return(print(x))
  knitr::asis_output(as_markdown(paste(x, collapse = "\n\n")))
}

is_knitting_markdown <- function() isTRUE(knitr::opts_knit$get("out.format") %in% c("markdown", "jekyll"))

# Users' names stay text. R Markdown reads an escaped bracket as the start of mathematics, and kable() escapes a bar
# again, so these become character references.
literally <- function(text) {
  text <- gsub("([\\\\`*_$<>#~^@&])", "\\\\\\1", text)
  references <- c("[" = "&#91;", "]" = "&#93;", "|" = "&#124;")
  for (mark in names(references)) text <- gsub(mark, references[[mark]], text, fixed = TRUE)
  text
}

as_markdown <- function(text) {
  text <- gsub("(?m)^(.+)\n-{3,}$", "**\\1**", literally(text), perl = TRUE)
  text <- gsub("\n+- ", "\n\n- ", text)
  # A wrapped line that starts with "2024." would start a list.
  paste0(gsub("(?<!\n)\n(?!\n) *", " ", text, perl = TRUE), "\n\n")
}
