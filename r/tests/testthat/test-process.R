test_that("an interrupt stops Python and its workers", {
  skip_on_os("windows")
  skip_if_not_installed("ps")
  family <- list()
  interrupt_once_working <- function(condition) {
    if (!length(family) && grepl(" [1-9][0-9]*/", conditionMessage(condition))) {
      family <<- ps::ps_children(ps::ps_handle(), recursive = TRUE)
      tools::pskill(Sys.getpid(), tools::SIGINT)
    }
    invokeRestart("muffleMessage")
  }
  stop_server()
  before <- list.files(tempdir())
  outcome <- tryCatch(
    withCallingHandlers(small_fit(splits = 200, n_jobs = 2, progress = TRUE), message = interrupt_once_working),
    interrupt = function(condition) "interrupted"
  )
  expect_identical(outcome, "interrupted")
  expect_gte(length(family), 3)
  is_at_work <- function(each) tryCatch(ps::ps_status(each) != "zombie", error = function(error) FALSE)
  for (attempt in 1:50) if (any(vapply(family, is_at_work, NA))) Sys.sleep(0.1)
  expect_false(any(vapply(family, is_at_work, NA)))
  expect_equal(list.files(tempdir()), before)
})

test_that("one process serves the session, holds no state, and is replaced when it dies", {
  first <- quietly(small_fit(seed = 1))
  process <- session$server$process
  quietly(small_fit(seed = 2, outcome = rmst(1)))
  expect_identical(quietly(small_fit(seed = 1))$table, first$table)
  expect_identical(session$server$process$get_pid(), process$get_pid())
  process$kill()
  expect_identical(quietly(small_fit(seed = 1))$table, first$table)
})

test_that("forked workers leave the session's process alone", {
  skip_on_os("windows")
  skip_without_python()
  expected <- synthetic_vaccine(5)
  process <- session$server$process
  expect_identical(parallel::mclapply(c(5, 5), synthetic_vaccine, mc.cores = 2), list(expected, expected))
  expect_identical(synthetic_vaccine(5), expected)
  expect_identical(session$server$process$get_pid(), process$get_pid())
})

test_that("forks made after a call leave no zombies", {
  skip_on_os("windows")
  skip_without_python()
  skip_if_not_installed("ps")
  code <- c(
    "fork <- function() invisible(parallel::mclapply(1:2, identity, mc.cores = 2))",
    "fork(); invisible(npsaci::synthetic_vaccine(5)); fork(); Sys.sleep(0.5)",
    "cat(sum(vapply(ps::ps_children(ps::ps_handle()), ps::ps_status, '') == 'zombie'))"
  )
  ended <- withr::with_envvar(
    c(PROCESSX_NOTIFY_OLD_SIGCHLD = NA),
    processx::run(file.path(R.home("bin"), "Rscript"), rbind("-e", code))
  )
  expect_identical(c(ended$stdout, ended$stderr), c("0", ""))
})

test_that("the process ends with R", {
  skip_without_python()
  skip_if_not_installed("ps")
  code <- "invisible(npsaci::synthetic_vaccine(5)); cat(npsaci:::session$server$process$get_pid())"
  pid <- as.integer(processx::run(file.path(R.home("bin"), "Rscript"), c("-e", code))$stdout)
  expect_false(tryCatch(ps::ps_status(ps::ps_handle(pid)) != "zombie", error = function(error) FALSE))
})

test_that("what R can check is refused without Python", {
  withr::local_options(npsaci.python = "/no/such/python")
  expect_error(npsaci(Surv(Y, D) ~ age, study, A, id, type_b(0.5), risk(2), level = 95), "level")
  expect_error(npsaci(Surv(Y, D) ~ age, study, A, id, type_b(0.5), risk(2), average = "persons"), "people")
})

test_that("no line is lost, however a program's output is cut up", {
  skip_without_python()
  code <- "import os; [os.write(1, bytes([each])) for each in 'caf\\xe9\\n\\nlast'.encode()]"
  for (attempt in 1:20) {
    lines <- character()
    run_process(find_python(), c("-S", "-c", code), function(line) lines <<- c(lines, line))
    expect_equal(lines, c("caf\u00e9", "", "last"))
  }
})

test_that("another version of the Python package is named", {
  skip_without_python()
  folder <- withr::local_tempdir()
  dir.create(file.path(folder, "npsaci_r"))
  writeLines('__version__ = "0.0.7"', file.path(folder, "npsaci_r", "__init__.py"))
  withr::local_envvar(PYTHONPATH = folder)
  expect_error(synthetic_vaccine(), paste0("version ", own_version(), ", but .* 0.0.7"), class = "npsaci_version_error")
  expect_output(expect_false(npsaci_doctor()), "0.0.7")
})

test_that("without a Python side, the remedy is named", {
  withr::local_envvar(NPSACI_PYTHON = NA, R_USER_DATA_DIR = withr::local_tempdir(), PATH = "")
  withr::local_options(npsaci.python = NULL)
  expect_false(npsaci_ready())
  expect_error(synthetic_vaccine(), "Run npsaci_setup()", fixed = TRUE, class = "npsaci_setup_error")
  expect_error(base_python(NULL), "No Python 3.11 or later")
})

test_that("the system's libraries do not come before Python's own", {
  path <- "/usr/lib/R/lib:/usr/lib/x86_64-linux-gnu:/opt/mine/lib:/lib64"
  expect_equal(without_system_folders(path), "/usr/lib/R/lib:/opt/mine/lib")
})
