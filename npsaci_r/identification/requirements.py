"""Checks that refuse a question which has no meaning for these data, or which the estimator has no room for."""

from collections.abc import Iterable

from npsaci_r.identification.check import Finding
from npsaci_r.messages import InputError
from npsaci_r.study.arguments import MAX_BOOTSTRAP_CELLS, fold_count
from npsaci_r.study.confounding import uptake_variation
from npsaci_r.study.study import Study
from npsaci_r.text import Text

_FEWEST_CLUSTERS = 4
_MOST_HELD_SCORES = 300_000_000  # numbers, so 2.4 GB


def subsample_covers_the_policy(study: Study) -> Iterable[Finding]:
    """Refuse to draw allocations from a design that rules some of them out."""
    if study.options.subsample and study.assignment is not None and study.assignment.has_gaps:
        template = (
            "subsample draws allocations as the design does, and `{design!r}` never gives some that a policy may "
            "need. Leave out subsample for the exact sum."
        )
        raise InputError(Text(template, design=study.options.design))
    return ()


def times_follow_the_landmark(study: Study) -> Iterable[Finding]:
    """Refuse a time at or before the landmark, by which no one who is analysed has had an event."""
    landmark = study.options.landmark
    for outcome in study.outcomes.outcomes:
        if landmark is not None and outcome.taus.min() <= landmark:
            raise InputError(
                f"The times of {outcome.name} count from the origin, so they must be after the landmark, "
                f"{landmark:g}; {outcome.taus.min():g} is not."
            )
    return ()


def confounding_has_a_meaning(study: Study) -> Iterable[Finding]:
    """Refuse a ratio of confounding for an outcome that can be negative, or between clusters that do not differ."""
    confounding = study.options.confounding
    if confounding is None:
        return ()
    functions = {outcome.name: outcome.values for outcome in study.outcomes.outcomes}
    for subject, lowest in study.cohort.outcome.lowest_values(functions).items():
        if lowest < 0:
            raise InputError(
                Text(
                    "{subject} can be negative (it reaches {lowest:g}), but confounding (--confounding) is a ratio of "
                    "mean outcomes, which then has no meaning. Leave it out, or use an outcome that cannot be "
                    "negative.",
                    subject=subject,
                    lowest=lowest,
                )
            )
    if confounding.varies_cluster and uptake_variation(study.cohort) <= 0:
        raise InputError(
            Text(
                "The cluster ratio of confounding (--confounding) compares clusters by their level of uptake, but "
                "these data show no variation between clusters: given the covariates, their uptake differs no more "
                "than chance would make it. Give the person ratio alone."
            )
        )
    return ()


def enough_clusters(study: Study) -> Iterable[Finding]:
    """Refuse fewer clusters than the estimator's variance, or its folds, need."""
    clusters = study.cohort.cluster_count
    if study.estimator == "cross-fitting":
        folds = fold_count(study.cohort, study.options.folds, study.options.splits)
        needed = max(folds, _FEWEST_CLUSTERS)
        if clusters < needed:
            raise InputError(
                f"There are {clusters} clusters, but {folds} folds need at least {needed}. "
                "Use fewer folds, or check the cluster column."
            )
    elif study.estimator == "ipcw" and clusters < _FEWEST_CLUSTERS:
        raise InputError(f"There are {clusters} clusters; the sandwich variance needs at least {_FEWEST_CLUSTERS}.")
    elif study.is_small_trial and clusters < _FEWEST_CLUSTERS:
        raise InputError(
            f"There are {clusters} clusters, but at least {_FEWEST_CLUSTERS} are needed. Check the cluster column."
        )
    return ()


def scores_fit_in_memory(study: Study) -> Iterable[Finding]:
    """Refuse a grid that is too large for a weighted average, which holds all the scores of one split."""
    if study.averages[0].is_even:
        return ()
    clusters = study.cohort.cluster_count
    cells = study.cell_count
    if 3 * cells * clusters > _MOST_HELD_SCORES or cells * study.options.bootstrap > MAX_BOOTSTRAP_CELLS:
        template = (
            "With `average='people'`, sample_weight or by, {cells:,} combinations of subgroup, policy value and time "
            "are too many for {clusters:,} clusters. Use a coarser grid, or several calls with one cache."
        )
        raise InputError(Text(template, cells=cells, clusters=clusters))
    return ()
