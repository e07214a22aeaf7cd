# Networks and maps in R's own classes, as the columns and edges that Python reads.

is_graph <- function(x) {
  is_square <- (is.matrix(x) || inherits(x, "Matrix")) && nrow(x) == ncol(x) && nrow(x) > 2
  inherits(x, c("igraph", "nb")) || (is_square && !is.character(x) && !is_table_of_ids(x))
}

# Three people with two friends each also make a square.
is_table_of_ids <- function(x) is.matrix(x) && nrow(x) == 3 && any(x > 1, na.rm = TRUE)

# The edges between numbered nodes, the nodes' names if they have any, and whether it is directed, if the object says.
graph_parts <- function(x) {
  if (inherits(x, "igraph")) return(igraph_parts(x))
  if (inherits(x, "listw")) x <- x$neighbours
  if (inherits(x, "nb")) {
    edges <- data.frame(from = rep(seq_along(x), lengths(x)), to = unlist(x), weight = 1)
    # spdep marks someone without neighbours by a 0.
    edges <- edges[edges$to > 0, ]
    is_mutual <- all(paste(edges$to, edges$from) %in% paste(edges$from, edges$to))
    return(list(edges = edges, size = length(x), names = attr(x, "region.id"), directed = !is_mutual))
  }
  matrix_parts(x)
}

igraph_parts <- function(x) {
  ends <- igraph::as_edgelist(x, names = FALSE)
  weight <- igraph::edge_attr(x, "weight")
  edges <- data.frame(from = ends[, 1], to = ends[, 2], weight = if (is.numeric(weight)) weight else rep(1, nrow(ends)))
  if (!igraph::is_directed(x)) edges <- rbind(edges, stats::setNames(edges, c("to", "from", "weight")))
  ids <- igraph::vertex_attr(x, "name")
  list(edges = edges, size = igraph::vcount(x), names = ids, directed = igraph::is_directed(x), names_are_ids = TRUE)
}

matrix_parts <- function(x) {
  if (!is.null(rownames(x)) && setequal(rownames(x), colnames(x))) {
    x <- x[, match(rownames(x), colnames(x))]
  } else if (!is.null(rownames(x)) && !is.null(colnames(x)) && !identical(make.names(rownames(x)), colnames(x))) {
    refuse("The rows and the columns of an adjacency matrix must name the same people.")
  }
  at <- if (is.matrix(x)) which(x != 0, arr.ind = TRUE) else Matrix::which(x != 0, arr.ind = TRUE)
  edges <- data.frame(from = unname(at[, 1]), to = unname(at[, 2]), weight = as.numeric(x[at]))
  names <- if (is.null(rownames(x))) colnames(x) else rownames(x)
  list(edges = edges, size = nrow(x), names = names)
}

# A network whose edges are in the file `path`, for the `rows` of the data that are sent.
with_edges_written <- function(network, data, rows, path) {
  edges <- network$arguments$edges
  if (is_string(edges)) return(network)
  if (is.data.frame(edges)) {
    write_data(as.list(edges), path)
    network$arguments$edges <- path
    return(network)
  }
  graph <- graph_parts(edges)
  # dist() and spdep name nodes after the data's rows, which are not people's ids.
  row_names <- list(row.names(data), as.character(seq_len(nrow(data))))
  if (!isTRUE(graph$names_are_ids) && list(as.character(graph[["names"]])) %in% row_names) graph$names <- NULL
  if (is.null(graph[["names"]]) && !is.null(rows) && graph$size == nrow(data)) {
    graph$edges[c("from", "to")] <- lapply(graph$edges[c("from", "to")], match, rows)
    graph$edges <- stats::na.omit(graph$edges)
    graph$size <- length(rows)
  }
  write_data(as.list(graph$edges), path)
  network$arguments$edges <- new_object(
    "graph_from_r",
    path = path, size = graph$size, names = graph[["names"]], directed = graph$directed
  )
  network
}

# The rule nearby() with two plain columns and a plain distance, and the data with those columns.
with_plain_positions <- function(nearby, data) {
  given <- nearby$arguments
  if (length(given$coordinates) == 1 && inherits(data[[given$coordinates]], "sfc")) {
    geometry <- data[[given$coordinates]]
    given$coordinates <- paste0(given$coordinates, c(".x", ".y"))
    data[given$coordinates] <- as.data.frame(point_coordinates(geometry, nearby$arguments$coordinates))
    if (!is.na(sf::st_is_longlat(geometry))) given$degrees <- sf::st_is_longlat(geometry)
    unit <- sf::st_crs(geometry)$ud_unit
  } else {
    units <- unique(lapply(as.list(data)[given$coordinates], function(x) if (inherits(x, "units")) units(x)))
    if (length(units) > 1) refuse("The two columns of nearby() have different units. Convert one of them.")
    unit <- units[[1]]
  }
  given$distance <- length_in(given$distance, if (isTRUE(given$degrees)) "m" else unit, "The distance of nearby()")
  nearby$arguments <- given
  nearby$column <- given$coordinates
  list(peers = nearby, data = data)
}

point_coordinates <- function(geometry, name) {
  if (!requireNamespace("sf", quietly = TRUE)) refuse("To read the geometry '", name, "', install sf.")
  if (!inherits(geometry, "sfc_POINT")) {
    refuse("The geometry '", name, "' must hold a point for each person. sf::st_centroid() makes one of a shape.")
  }
  sf::st_coordinates(geometry)[, 1:2]
}
