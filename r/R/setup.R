# This runs while the package is being installed, when the working folder is the package's source.
checkout_at_installation <- if (file.exists("../npsaci_r/__init__.py")) normalizePath("..")

#' Set up the Python side, and see what is missing
#'
#' The computing is done by the Python package `npsaci_r`. `npsaci_setup()` installs it, with its dependencies from
#' PyPI, in a private virtual environment under `tools::R_user_dir("npsaci")`. Run it once, and again after updating
#' this package. Nothing is ever installed unless you call it. `npsaci_doctor()` shows what was found and what to do
#' about the rest, and `npsaci_ready()` only answers whether a fit can run.
#'
#' @section Which Python runs:
#' The first of these:
#' 1. `options(npsaci.python = )`, or else the environment variable `NPSACI_PYTHON`: the path of a Python in which you
#'    have installed `npsaci_r` yourself.
#' 2. The private environment. To remove it, delete its folder.
#' 3. The Python beside an `npsaci` command on the `PATH`.
#'
#' @param from Where the Python package is: the folder of a checkout, a wheel, or a git URL, which may end in `@` and
#'   a branch or commit. By default, where this R package came from: its checkout, or the commit that remotes or pak
#'   recorded.
#' @param python The Python, 3.11 or later, from which to make the environment. By default one is sought on the `PATH`.
#' @param r_learners Also install what the R learners need: rpy2 in the environment, and randomForestSRC, dbarts and
#'   lme4 in your R library. They then run in this R, with the libraries of `.libPaths()`.
#' @return `npsaci_setup()` returns the path of the environment's Python, invisibly. `npsaci_ready()` returns `TRUE` or
#'   `FALSE`, and `npsaci_doctor()` the same, invisibly.
#' @examples
#' \dontrun{
#' npsaci_setup()
#' npsaci_setup(from = "~/src/npsaci_r", r_learners = TRUE)
#' }
#' npsaci_ready()
#' npsaci_doctor()
#' @export
npsaci_setup <- function(from = NULL, python = NULL, r_learners = FALSE) {
  source <- pip_source(if (is.null(from)) own_source() else from)
  private <- python_in(private_environment())
  stop_server()
  is_new <- !is.null(python) || !is_recent(python_version(private))
  if (is_new) {
    base <- base_python(python)
    inform("Making a Python environment in ", private_environment())
    run_step("make a virtual environment", base, c("-m", "venv", "--clear", private_environment()))
  }
  inform("Installing npsaci_r from ", source, ", which can take a few minutes.")
  pip <- c("-I", "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
  run_step("install npsaci_r", private, c(pip, source))
  # pip keeps what it has if the version's number is the same, though the code may differ.
  if (!is_new) run_step("install npsaci_r", private, c(pip, "--force-reinstall", "--no-deps", source))
  problem <- python_problem(private)
  if (!is.null(problem)) refuse(problem$text, kind = problem$kind)
  if (isTRUE(r_learners)) {
    mirror <- grep("://", getOption("repos")["CRAN"], value = TRUE)
    command <- c("-P", "-m", "npsaci_r", "install-r-deps", "--rpy2", if (length(mirror)) c("--repos", mirror))
    run_step("install the R learners", private, command)
  }
  if (find_python() != private) caution("npsaci.python or NPSACI_PYTHON is set, so ", find_python(), " runs instead.")
  inform("The Python side is ready.")
  invisible(private)
}

#' @rdname npsaci_setup
#' @export
npsaci_doctor <- function() {
  python <- find_python()
  problem <- python_problem(python)
  writeLines(sprintf("%-17s%s", c("npsaci", "Python's path"), c(own_version(), if (is.na(python)) "none" else python)))
  writeLines(if (is.null(problem)) ask_python("doctor") else problem$text)
  invisible(is.null(problem))
}

#' @rdname npsaci_setup
#' @export
npsaci_ready <- function() is.null(python_problem(find_python()))

run_step <- function(purpose, program, arguments) {
  said <- character()
  ended <- run_process(program, arguments, function(line) said <<- c(said, line))
  if (!isTRUE(ended$status == 0)) {
    refuse("Could not ", purpose, ":\n", paste(c(utils::tail(said, 10), ended$errors), collapse = "\n"), kind = "setup")
  }
}

base_python <- function(python) {
  names <- if (is.null(python)) c("python3", "python", paste0("python3.", 15:11), "py") else python
  found <- Find(function(each) is_recent(python_version(each)), vapply(names, located, ""))
  if (is.null(found)) {
    refuse(
      "No Python 3.11 or later was found as ", listing(names), ". Install one, and give its path as `python`.",
      kind = "setup"
    )
  }
  found
}

own_source <- function(description = utils::packageDescription("npsaci"), checkout = checkout_at_installation) {
  at_commit <- function(url) paste(c(git_url(url), description$RemoteSha), collapse = "@")
  found <- switch(c(description$RemoteType, "none")[1],
    git = , git2r = , xgit = at_commit(description$RemoteUrl),
    github = , gitlab = , bitbucket = {
      host <- sub("^(https://)?(api\\.)?([^/]+).*", "\\3", description$RemoteHost)
      at_commit(paste("https:/", host, description$RemoteUsername, description$RemoteRepo, sep = "/"))
    },
    local = {
      folder <- sub("^local::", "", c(description$RemoteUrl, description$RemotePkgRef)[1])
      Find(is_checkout, c(folder, dirname(folder)))
    },
    Find(is_checkout, checkout)
  )
  if (is.null(found)) {
    refuse(
      "Where this package was installed from is unknown, or is there no more. Give `from`: the folder of a checkout ",
      "of npsaci_r, a wheel, or a git URL.",
      kind = "setup"
    )
  }
  found
}

is_checkout <- function(folder) file.exists(file.path(folder, "npsaci_r", "__init__.py"))

pip_source <- function(from) {
  if (!is_string(from)) refuse("`from` must be one path or URL.")
  if (grepl("^https?://.*\\.(whl|tar\\.gz|zip)$", from)) return(from)
  if (grepl("^[a-z+]+://|^[^/@]+@[^/]+:", from)) return(git_url(from))
  if (!file.exists(from)) refuse("There is no file or folder ", from, ".")
  path <- normalizePath(from)
  found <- if (dir.exists(path)) Find(is_checkout, c(path, dirname(path))) else path
  if (is.null(found)) refuse(path, " is not a checkout of npsaci_r.")
  found
}

# pip wants a scheme, where git also takes a folder or user@host:path.
git_url <- function(url) {
  if (startsWith(url, "git+")) return(url)
  if (!grepl("^[a-z]+://", url)) {
    url <- if (grepl("^[^/@]+@[^/]+:", url)) {
      paste0("ssh://", sub(":", "/", url, fixed = TRUE))
    } else {
      paste0("file:///", sub("^/", "", normalizePath(url, winslash = "/", mustWork = FALSE)))
    }
  }
  paste0("git+", gsub(" ", "%20", url, fixed = TRUE))
}
