# Asking the Python package for something, in a process of its own.

# Of the request, the events and the reply. npsaci_r/commands/bridge/__init__.py holds the same number.
format_version <- 1L

# `data` is a list of columns, and `saved` a result as Python stores it; one that Python makes comes back likewise.
# `amend` may add to the text of each condition.
ask_python <- function(task, arguments = list(), data = NULL, saved = NULL, amend = identity) {
  python <- required_python()
  folder <- tempfile("npsaci")
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  result_file <- file.path(folder, "result.csv.json")
  if (!is.null(data)) write_data(data, file.path(folder, "data.rds"))
  if (!is.null(saved)) writeBin(saved, result_file)
  request <- sprintf(
    '{"format_version": %d, "version": "%s", "interactive": %s, "directory": %s, "task": "%s", "arguments": %s}',
    format_version, own_version(), tolower(interactive()), as_json(getwd()), task, json_map(arguments)
  )
  writeLines(request, file.path(folder, "request.json"), useBytes = TRUE)

  listener <- event_listener(amend)
  # A user's Python code could leave anything behind, so the process that ran it is not used again.
  ended <- converse(python, folder, listener$hear, keep = !grepl('"class": "users_object"', request, fixed = TRUE))
  listener$finish()
  if (!file.exists(file.path(folder, "reply.json"))) explain_silence(python, ended)
  if (nzchar(ended$errors)) inform(ended$errors)
  reply <- from_python(jsonlite::read_json(file.path(folder, "reply.json")))
  if (is.null(saved) && file.exists(result_file)) reply$saved <- readBin(result_file, "raw", file.size(result_file))
  reply
}

own_version <- function() unname(getNamespaceVersion("npsaci"))

# Notices and progress are shown as they come. Warnings and an error wait until the answer is complete.
event_listener <- function(amend) {
  held <- list()
  bar_is_open <- FALSE
  close_bar <- function() {
    if (bar_is_open) inform("", kind = "progress")
    bar_is_open <<- FALSE
  }
  hear <- function(line) {
    event <- if (startsWith(line, '{"event"')) jsonlite::parse_json(line) else list(event = "notice", text = line)
    if (event$event == "progress") {
      bar_is_open <<- interactive()
      inform(if (bar_is_open) "\r", event$text, kind = "progress", end = if (bar_is_open) "  " else "\n")
    } else if (event$event == "notice") {
      close_bar()
      inform(amend(event$text))
    } else {
      held[[length(held) + 1]] <<- event
    }
  }
  finish <- function() {
    close_bar()
    for (event in held) {
      raise <- if (event$event == "error") stop else warning
      raise(condition_of(amend(event$text), event$event, event$kind, traceback = event$traceback))
    }
  }
  list(hear = hear, finish = finish)
}

explain_silence <- function(python, ended) {
  problem <- python_problem(python)
  if (!is.null(problem)) refuse(problem$text, kind = problem$kind)
  cause <- if (isTRUE(ended$status == -9)) " It was killed, most often for lack of memory."
  refuse("Python ended with status ", ended$status, " and no result.", cause, "\n", ended$errors, kind = "internal")
}
