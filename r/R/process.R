# Running a program, with no shell between.

# processx takes over the signal by which R learns that a child has ended. Unless it passes that on, the forks of
# parallel::mclapply() stay as zombies, and R hangs as it quits. It reads this variable once, when it is loaded.
load_processx <- function() {
  if (!nzchar(Sys.getenv("PROCESSX_NOTIFY_OLD_SIGCHLD"))) {
    Sys.setenv(PROCESSX_NOTIFY_OLD_SIGCHLD = "true")
    on.exit(Sys.unsetenv("PROCESSX_NOTIFY_OLD_SIGCHLD"))
  }
  loadNamespace("processx")
}

# Hands each line of output to `on_line`. However this function is left, the program and its workers have stopped.
run_process <- function(program, arguments, on_line) {
  errors <- tempfile("npsaci")
  on.exit(unlink(errors))
  process <- start_process(program, arguments, errors)
  on.exit(stop_process(process), add = TRUE, after = FALSE)
  read_lines(process, on_line)
  process$wait()
  said <- readLines(errors, encoding = "UTF-8", warn = FALSE)
  list(status = process$get_exit_status(), errors = paste(utils::tail(said, 50), collapse = "\n"))
}

read_lines <- function(process, on_line, until = function() FALSE) {
  unfinished <- ""
  while (!until() && process$is_incomplete_output()) {
    # A worker may hold the pipe open after the program's end, so silence then counts as the end of the output.
    was_alive <- process$is_alive()
    if (process$poll_io(200)[["output"]] == "timeout" && !was_alive) break
    lines <- strsplit(paste0(unfinished, process$read_output(), "\n"), "\r?\n")[[1]]
    unfinished <- lines[length(lines)]
    for (line in lines[-length(lines)]) on_line(line)
  }
  if (nzchar(unfinished)) on_line(unfinished)
}

start_process <- function(program, arguments, errors, input = NULL) {
  # processx names a process's family by random draws. These must neither disturb the user's stream nor follow from
  # it, or two sessions with one seed would stop each other's processes.
  stream <- globalenv()$.Random.seed
  on.exit(if (is.null(stream)) rm(".Random.seed", envir = globalenv()) else assign(".Random.seed", stream, globalenv()))
  set.seed(NULL)
  processx::process$new(
    program, arguments,
    stdin = input, stdout = "|", stderr = errors, env = child_environment(), encoding = "UTF-8",
    windows_hide_window = TRUE
  )
}

stop_process <- function(process) {
  if (!process$is_alive()) return()
  # Asked first, Python stops its workers and removes half-written files.
  process$interrupt()
  process$wait(2000)
  process$kill_tree()
}

child_environment <- function() {
  variables <- unclass(Sys.getenv())
  ours <- c(
    PYTHONUTF8 = "1",
    MPLBACKEND = "agg",
    # The R learners run in this R with these libraries, which no start-up file may then change.
    R_HOME = R.home(),
    R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep),
    R_ENVIRON_USER = nullfile(),
    R_PROFILE_USER = nullfile(),
    LD_LIBRARY_PATH = without_system_folders(Sys.getenv("LD_LIBRARY_PATH"))
  )
  c(variables[!names(variables) %in% c(names(ours), "R_TESTS", "R_DEFAULT_PACKAGES")], ours[nzchar(ours)])
}

# R puts the system's folders on this path, where their libpython would take the place of another Python's own.
# Taken off it, they are still searched, but last.
without_system_folders <- function(path) {
  folders <- strsplit(path, ":", fixed = TRUE)[[1]]
  paste(folders[!grepl("^(/usr)?/lib(64)?(/[^/]+-linux-[^/]+)?/?$", folders)], collapse = ":")
}
