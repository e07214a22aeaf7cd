"""Options that were given, but that the chosen estimator has no use for."""

from collections.abc import Iterator

from npsaci_r.identification.check import Finding, Note
from npsaci_r.study.study import Study
from npsaci_r.text import Notice, joined, option

_OF_CROSS_FITTING = ("learners", "folds", "splits", "tuning", "bounded", "weights", "peer_covariates", "tuning")


def options_of_cross_fitting(study: Study) -> Iterator[Finding]:
    """Note the options of cross-fitting that were given to the regression of the clusters' means."""
    if not study.is_small_trial:
        return
    given = [name for name in study.options.changed() if name in _OF_CROSS_FITTING]
    if not given:
        return
    template = "This trial is analysed by a regression of the <clusters>' means, which makes no use of {options}."
    if not study.cohort.arm_labels:
        template += " To cross-fit it instead, give `small_trial=False` (--no-small-trial)."
    yield Note(Notice("unused-options", template, options=joined(" or ", map(option, given))))
