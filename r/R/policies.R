#' Treatment policies
#'
#' A policy says how treatment would be given in every cluster. Each has a grid of `values`, which the tables call
#' `theta`, and a `reference` against which spillover and overall effects are measured.
#'
#' | policy | treats | the reference by default |
#' |---|---|---|
#' | `type_b()` | each person independently, with probability alpha | the smallest |
#' | `target_coverage()` | a given share on average, chosen as people are chosen now | the smallest |
#' | `tpb()` | as observed, given a treated share of at least rho | 0, the world as it is |
#' | `cips()` | each person with delta times their own odds of treatment | 1 |
#' | `ppss()` | by a logistic mixed model of the covariates, with another intercept | the smallest |
#' | `all_or_none()` | no one (0), or everyone (1) | 0 |
#' | `as_assigned()` | as in each arm of the trial that `design` describes | the least treated arm |
#'
#' @param values The policy's values.
#' @param reference The value, or the arm, to compare the others with.
#' @param index Whether the values are the model's `"intercept"`, or the mean `"coverage"` of a cluster.
#' @param name The policy's name in the tables, to tell two of one kind apart.
#' @return An object for the `policy` of [npsaci()].
#' @seealso [python_object()] for a policy of your own.
#' @examples
#' type_b(c(0.3, 0.45, 0.6), reference = 0.45)
#' target_coverage(c(0.3, 0.5, 0.7))
#' list(tpb(c(0, 0.5)), cips(c(0.5, 1, 2)), ppss(c(0.4, 0.6), index = "coverage"))
#' all_or_none()
#' as_assigned(reference = "low")
#' @name policies
NULL

#' @rdname policies
#' @export
type_b <- function(values, reference = NULL, name = NULL) {
  check_numbers(c(values, reference), "The probabilities of type_b()", 0, 1)
  new_object("TypeB", values = values, reference = reference, name = name)
}

#' @rdname policies
#' @export
target_coverage <- function(values, reference = NULL, name = NULL) {
  check_numbers(c(values, reference), "The coverages of target_coverage()", 0, 1)
  new_object("TargetCoverage", values = values, reference = reference, name = name)
}

#' @rdname policies
#' @export
tpb <- function(values, reference = NULL, name = NULL) {
  check_numbers(c(values, reference), "The shares of tpb()", 0, 1)
  new_object("TPB", values = values, reference = reference, name = name)
}

#' @rdname policies
#' @export
cips <- function(values, reference = NULL, name = NULL) {
  check_numbers(c(values, reference), "The odds multipliers of cips()", 0)
  new_object("CIPS", values = values, reference = reference, name = name)
}

#' @rdname policies
#' @export
ppss <- function(values, reference = NULL, index = "intercept", name = NULL) {
  new_object("PPSS", values = values, reference = reference, index = index, name = name)
}

#' @rdname policies
#' @export
all_or_none <- function(name = NULL) new_object("AllOrNone", name = name)

#' @rdname policies
#' @export
as_assigned <- function(reference = NULL, name = NULL) new_object("AsAssigned", reference = reference, name = name)
