# One Python process serves the R session. It is replaced whenever it might differ from a new one.

session <- new.env(parent = emptyenv())

# Hands each line of the answer to `on_line`. If this is left early, as by an interrupt, the process has stopped.
converse <- function(python, folder, on_line, keep = TRUE) {
  server <- running_server(python)
  is_done <- FALSE
  on.exit(if (!is_done || !keep) stop_server())
  tryCatch(server$process$write_input(paste0(as_json(folder), "\n")), error = nothing)
  read_lines(server$process, function(line) {
    if (line == '{"event": "done"}') is_done <<- TRUE else on_line(line)
  }, until = function() is_done)
  if (!is_done) server$process$wait(2000)
  said <- readLines(server$errors, encoding = "UTF-8", warn = FALSE)
  session$server$lines_shown <- length(said)
  new <- utils::tail(said[seq_along(said) > server$lines_shown], 50)
  list(status = server$process$get_exit_status(), errors = paste(new, collapse = "\n"))
}

running_server <- function(python) {
  # A package that is installed meanwhile changes a library's time, and may change which learners are used.
  circumstances <- list(python, child_environment(), file.mtime(.libPaths()))
  server <- own_server()
  if (!is.null(server) && identical(server$circumstances, circumstances) && server$process$is_alive()) return(server)
  stop_server()
  errors <- tempfile("npsaci")
  # -P keeps the working folder's own .py files from standing in for Python's modules.
  arguments <- c("-P", "-m", "npsaci_r.commands.bridge", "--session", Sys.getpid())
  session$server <- list(
    process = start_process(python, arguments, errors, input = "|"), errors = errors, lines_shown = 0,
    owner = Sys.getpid(), circumstances = circumstances
  )
}

# A forked R, as in parallel::mclapply(), inherits its parent's process. It must neither use that nor let it be
# collected as garbage, which would stop it.
own_server <- function() {
  if (!is.null(session$server) && session$server$owner != Sys.getpid()) {
    session$inherited <- c(session$inherited, list(session$server))
    session$server <- NULL
  }
  session$server
}

stop_server <- function(...) {
  server <- own_server()
  session$server <- NULL
  if (!is.null(server)) {
    stop_process(server$process)
    unlink(server$errors)
  }
  invisible()
}

.onLoad <- function(...) { # nolint: object_name_linter.
  load_processx()
  reg.finalizer(session, stop_server, onexit = TRUE)
}

.onUnload <- stop_server # nolint: object_name_linter.
