# Installs the packages that DESCRIPTION lists, without root.
# Usage: Rscript install.R DESCRIPTION [CRAN mirror] [library]; an empty argument asks for the default.

# The last release of a package that installs on an R older than `needs_r`.
last_for_older_r <- list(randomForestSRC = list(needs_r = "4.3.0", version = "3.3.0"))

read_requirements <- function(description) {
  fields <- read.dcf(description, fields = c("Depends", "Imports", "LinkingTo"))
  entries <- trimws(unlist(strsplit(fields[!is.na(fields)], ",")))
  entries <- entries[nzchar(entries)]
  minimum <- ifelse(grepl(">=", entries), sub(".*>=\\s*([^) ]+).*", "\\1", entries), "0.0")
  names(minimum) <- sub("\\s*\\(.*", "", entries)
  minimum[names(minimum) != "R"]
}

unmet <- function(requirements) {
  met <- vapply(names(requirements), function(name) {
    nzchar(system.file(package = name)) && utils::packageVersion(name) >= requirements[[name]]
  }, logical(1))
  names(requirements)[!met]
}

default_mirror <- function() {
  repos <- getOption("repos")
  repos[repos == "@CRAN@"] <- "https://cloud.r-project.org"
  repos
}

# R looks in the personal library by itself, once that folder exists.
default_library <- function() {
  if (file.access(.libPaths()[1], 2) == 0) return(.libPaths()[1])
  path.expand(strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep, fixed = TRUE)[[1]][1])
}

install_archived <- function(name, version, repos, lib) {
  file <- sprintf("%s_%s.tar.gz", name, version)
  tarball <- file.path(tempdir(), file)
  fetched <- Find(function(url) {
    !inherits(try(suppressWarnings(download.file(url, tarball, mode = "wb", quiet = TRUE)), silent = TRUE), "try-error")
  }, file.path(contrib.url(repos, "source"), "Archive", name, file))
  if (is.null(fetched)) return(message("Could not download ", file, " from the mirror's archive."))
  untar(tarball, files = file.path(name, "DESCRIPTION"), exdir = tempdir())
  needed <- unmet(read_requirements(file.path(tempdir(), name, "DESCRIPTION")))
  if (length(needed)) install.packages(needed, lib = lib, repos = repos)
  install.packages(tarball, lib = lib, repos = NULL, type = "source")
}

main <- function(description, mirror = "", lib = "") {
  repos <- if (nzchar(mirror)) c(CRAN = mirror) else default_mirror()
  lib <- if (nzchar(lib)) lib else default_library()
  dir.create(lib, recursive = TRUE, showWarnings = FALSE)
  .libPaths(c(lib, .libPaths()), include.site = FALSE)
  requirements <- read_requirements(description)
  for (name in unmet(requirements)) {
    message("Installing ", name, " into ", lib)
    older <- last_for_older_r[[name]]
    if (!is.null(older) && getRversion() < older$needs_r) {
      install_archived(name, older$version, repos, lib)
    } else {
      install.packages(name, lib = lib, repos = repos)
    }
  }
  # install.packages only warns when it fails.
  if (length(absent <- unmet(requirements))) {
    message("Could not install ", toString(absent), " from ", toString(repos), ".")
    quit(status = 1)
  }
  message("Installed: ", toString(paste(names(requirements), sapply(names(requirements), function(name) {
    utils::packageDescription(name)$Version
  }))))
}

do.call(main, as.list(commandArgs(trailingOnly = TRUE)))
