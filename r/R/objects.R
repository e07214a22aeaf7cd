# An object names a Python class and its arguments. Python makes it and checks them when a fit starts.
# `column` holds the columns of the data that it needs.
new_object <- function(.class, ..., column = NULL) {
  object <- list(class = .class, arguments = Filter(Negate(is.null), list(...)), column = column)
  structure(object, made_by = deparse1(sys.call(sys.parent())[[1]]), class = "npsaci_object")
}

is_object_of <- function(x, class) inherits(x, "npsaci_object") && identical(x$class, class)

#' @export
format.npsaci_object <- function(x, ...) {
  shown <- function(value) {
    if (inherits(value, "npsaci_object")) return(format(value))
    if (is.function(value)) return("<function>")
    if (is.data.frame(value)) return("<data frame>")
    if (is_graph(value)) return("<graph>")
    if (has_unit(value)) return(toString(format(value)))
    if (!is.list(value)) return(deparse1(value))
    paste0("list(", arguments_text(value), ")")
  }
  arguments_text <- function(values) {
    toString(paste0(if (!is.null(names(values))) paste(names(values), "= "), vapply(values, shown, "")))
  }
  paste0(attr(x, "made_by"), "(", arguments_text(x$arguments), ")")
}

#' @export
print.npsaci_object <- function(x, ...) {
  writeLines(format(x))
  invisible(x)
}

#' A policy, outcome or learner written in Python
#'
#' Stands for an object that a Python file of your own defines, such as a `CustomPolicy` or a scikit-learn classifier.
#' The file is run when the fit starts.
#'
#' @param file The path of the Python file.
#' @param name The name of the object in it.
#' @return An object to give to [npsaci()] or [learners()].
#' @examples
#' file <- tempfile(fileext = ".py")
#' writeLines(c(
#'   "from sklearn.linear_model import LogisticRegression",
#'   "logistic = LogisticRegression()"
#' ), file)
#' learners(treatment = python_object(file, "logistic"))
#' @export
python_object <- function(file, name) {
  new_object("users_object", reference = paste0(normalizePath(file, mustWork = FALSE), ":", name))
}
