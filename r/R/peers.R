#' Peers within a cluster
#'
#' By default a person may be affected by everyone in their cluster. These say who their peers are instead.
#'
#' | rule | a person's peers are those in their cluster |
#' |---|---|
#' | `network()` | to whom a list of edges links them |
#' | `nearby()` | who live within a distance |
#' | `sharing()` | who have the same value of a column, such as the household |
#' | `among()` | whom a yes/no column marks, such as the children |
#'
#' @param edges A data frame or a file, whose first two columns are a person and one of that person's peers. The ids are
#'   those of the `person` of [npsaci()].
#' @param directed `FALSE` adds the reverse of each edge.
#' @param coordinates Two columns.
#' @param distance In the unit of the coordinates; with `degrees`, in metres.
#' @param degrees Whether the coordinates are longitude and latitude.
#' @param column A column, with or without quotes.
#' @return An object for the `peers` of [npsaci()].
#' @examples
#' network(data.frame(person = c(1, 2), friend = c(2, 3)), directed = FALSE)
#' nearby(c("longitude", "latitude"), 500, degrees = TRUE)
#' sharing(household)
#' among(is_child)
#' @name peers
NULL

#' @rdname peers
#' @export
network <- function(edges, directed = TRUE) {
  if (is.matrix(edges)) edges <- as.data.frame(edges)
  if (!is.data.frame(edges) && !is_string(edges)) refuse("`edges` must be a data frame or the path of a file.")
  new_object("Network", edges = if (is_string(edges)) path.expand(edges) else edges, directed = directed)
}

#' @rdname peers
#' @export
nearby <- function(coordinates, distance, degrees = FALSE) {
  coordinates <- column_names(substitute(coordinates), coordinates)
  new_object("Nearby", coordinates = coordinates, distance = distance, degrees = degrees, column = coordinates)
}

#' @rdname peers
#' @export
sharing <- function(column) {
  object <- new_object("Sharing")
  with_column(object, column_names(substitute(column), column))
}

#' @rdname peers
#' @export
among <- function(column) {
  object <- new_object("Among")
  with_column(object, column_names(substitute(column), column))
}

with_column <- function(object, name) {
  object$arguments$column <- object$column <- name
  object
}
