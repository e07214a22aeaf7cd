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
#' @param edges A data frame or a file, whose first column is a person, and whose other columns of ids are that person's
#'   peers. The ids are those of the `person` of [npsaci()]. Or an adjacency matrix, in which each person's row marks
#'   their peers; an igraph graph; or spdep's `nb` or `listw`. Nodes without names are the rows of the data, in order.
#' @param directed `FALSE` adds the reverse of each edge. Unless it is given, there is a warning if the edges look like
#'   ties that are listed once. A graph has its own direction.
#' @param coordinates Two columns, or the geometry column of an sf data frame of points.
#' @param distance In the unit of the coordinates; with `degrees`, in metres. A length from the units package is
#'   converted.
#' @param degrees Whether the coordinates are longitude and latitude. A geometry's reference system settles that.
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
  if (inherits(edges, "sfc")) refuse("A geometry has no edges. For peers within a distance, use nearby().")
  if (is.matrix(edges) && !is_graph(edges)) edges <- as.data.frame(edges)
  if (is_string(edges)) {
    edges <- path.expand(edges)
  } else if (!is.data.frame(edges) && !is_graph(edges)) {
    refuse(
      "`edges` must be a data frame or a file of edges, an adjacency matrix, or an object of igraph or spdep, not a ",
      class(edges)[1], ". Make a data frame with a person in its first column and a peer in its second."
    )
  }
  new_object("Network", edges = edges, directed = if (!missing(directed)) directed)
}

#' @rdname peers
#' @export
nearby <- function(coordinates, distance, degrees = FALSE) {
  coordinates <- column_names(substitute(coordinates), coordinates)
  if (!is.character(coordinates)) {
    refuse("Name the columns of `coordinates`, as in nearby(c(x, y), 500), or nearby(geometry, 500) for sf's points.")
  }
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
