# Values between R and Python. npsaci_r/commands/bridge/values.py is the other half, and describes the format.

as_json <- function(x) {
  if (inherits(x, "npsaci_object")) {
    return(sprintf('{"class": %s, "arguments": %s}', as_json(x$class), json_map(x$arguments)))
  }
  if (is.null(x)) return("null")
  if (inherits(x, "POSIXlt")) x <- format(x)
  if (is.list(x) && !is.null(names(x))) return(json_map(x))
  if (is.list(x)) return(paste0("[", paste(vapply(x, as_json, ""), collapse = ", "), "]"))
  items <- json_scalars(x)
  if (length(items) == 1) items else paste0("[", paste(items, collapse = ", "), "]")
}

# Arguments without the NULLs, which stay a map even when none is left.
as_map <- function(arguments) {
  arguments <- Filter(Negate(is.null), arguments)
  if (is.null(names(arguments))) names(arguments) <- character(length(arguments))
  arguments
}

json_map <- function(x) {
  if (length(x) && (is.null(names(x)) || !all(nzchar(names(x))) || anyDuplicated(names(x)))) {
    refuse("Give each setting a name of its own.")
  }
  pairs <- sprintf("%s: %s", json_scalars(as.character(names(x))), vapply(x, as_json, ""))
  paste0('{"map": {', paste(pairs, collapse = ", "), "}}")
}

json_scalars <- function(x) {
  if (is.function(x)) refuse("A function was given in place of its value. Call it, as in blocked() or risk(360).")
  if (!is.atomic(x)) refuse("An R ", class(x)[1], " cannot be passed to Python. For Python code, see python_object().")
  if (has_unit(x)) refuse("A value with a unit (", format(x[1]), ") cannot be converted here. Give a plain number.")
  items <- if (inherits(x, "integer64")) {
    as.character(x)
  } else if (is.logical(x)) {
    tolower(x)
  } else if (is.numeric(x)) {
    # Seventeen digits keep a double exactly: a horizon must not slip to the other side of an event's time.
    sub("Inf", "Infinity", sprintf("%.17g", as.double(x)))
  } else {
    vapply(as_utf8(as.character(x)), function(text) as.character(jsonlite::toJSON(jsonlite::unbox(text))), "")
  }
  unname(replace(items, is.na(x), "NaN"))
}

# Where the locale is C, text read from a UTF-8 file has no declared encoding, and enc2utf8() would escape its bytes.
as_utf8 <- function(text) {
  if (!l10n_info()$MBCS && !l10n_info()$`Latin-1` && length(text)) {
    Encoding(text)[Encoding(text) == "unknown" & validUTF8(text)] <- "UTF-8"
  }
  enc2utf8(text)
}

from_python <- function(node) {
  switch(node$type,
    null = NULL,
    list = stats::setNames(lapply(node$values, from_python), unlist(node$names)),
    frame = list2DF(stats::setNames(lapply(node$values, from_python), unlist(node$names))),
    double = doubles(node$values),
    logical = as.logical(doubles(node$values)),
    text = as.character(unlist(node$levels))[doubles(node$values)]
  )
}

doubles <- function(text) {
  bytes <- jsonlite::base64_dec(text)
  values <- readBin(bytes, "double", length(bytes) / 8, endian = "little")
  replace(values, is.nan(values), NA)
}

write_data <- function(columns, path) {
  columns <- lapply(columns, function(x) {
    if (is.character(x)) x[] <- as_utf8(x)
    if (is.factor(x)) attr(x, "levels") <- as_utf8(levels(x))
    x
  })
  # Version 2 spells every vector out, where version 3 may store a recipe that only R can follow.
  saveRDS(list2DF(stats::setNames(columns, as_utf8(names(columns)))), path, version = 2, compress = FALSE)
}
