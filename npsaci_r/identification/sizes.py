"""Whether there are clusters enough: in all, in each arm, in each population and in each stratum."""

from collections.abc import Iterator

import numpy as np

from npsaci_r.identification.check import Finding, Note
from npsaci_r.identification.phrases import CANNOT_ANSWER, subgroup_name
from npsaci_r.messages import listing
from npsaci_r.study.study import Study
from npsaci_r.text import Notice, Text

_FEW_CLUSTERS = 100
_FEW_WITH_CORRECTION = 30  # the small-sample correction keeps the intervals' coverage down to about this many
_FEWEST_IN_AN_ARM = 4
_TINY_SUBGROUP = 30  # clusters
_TINY_SUBGROUP_OF_A_SMALL_TRIAL = 2 * _FEWEST_IN_AN_ARM


def few_clusters(study: Study) -> Iterator[Finding]:
    """Warn where the clusters are too few for the estimator's confidence intervals, and note where they are few."""
    if study.is_small_trial:
        yield from _small_arm(study)
        return
    clusters = study.cohort.cluster_count
    if study.estimator is None or clusters >= _FEW_CLUSTERS:
        return
    seed = ""
    if study.estimator == "cross-fitting" and study.options.splits == 1 and study.cohort.given_folds is None:
        seed = Text(" With one split the estimates also depend on the seed; use `splits='auto'`.")

    enough = _FEW_WITH_CORRECTION if study.options.small_sample else _FEW_CLUSTERS
    if clusters >= enough:
        template = "There are few <clusters> ({clusters}), so the confidence intervals are widened for that.{seed}"
        yield Note(Notice("few-clusters", template, clusters=clusters, seed=seed))
        return
    template = (
        "There are few <clusters> ({clusters}). With fewer than about {enough}, confidence intervals can be too "
        "narrow. Read them as approximate: {cannot} more firmly.{seed}"
    )
    yield Notice("few-clusters", template, clusters=clusters, enough=enough, cannot=CANNOT_ANSWER, seed=seed)


def _small_arm(study: Study) -> Iterator[Finding]:
    assert study.assignment is not None
    clusters = np.bincount(study.assignment.arm[study.assignment.compared])
    fewest = clusters.min()
    subject = "An arm"
    if study.assignment.names_arms:
        smallest = [repr(study.assignment.labels[arm]) for arm in np.flatnonzero(clusters == fewest)]
        subject = f"The arm {smallest[0]}" if len(smallest) == 1 else f"Each of the arms {listing(smallest, 20)}"
    if fewest < _FEWEST_IN_AN_ARM:
        yield Notice(
            "small-arm",
            "{subject} has only {fewest} <clusters>. With fewer than {enough}, confidence intervals rest heavily on "
            "the <clusters>' means being normal.[[ See also `result.randomization_test()`.]]",
            subject=subject,
            fewest=fewest,
            enough=_FEWEST_IN_AN_ARM,
        )


def tiny_subgroups(study: Study) -> Iterator[Finding]:
    """Warn of each population that is in few of the clusters."""
    enough = _TINY_SUBGROUP_OF_A_SMALL_TRIAL if study.is_small_trial else _TINY_SUBGROUP
    enough_here = min(enough, study.cohort.cluster_count / 2)
    for average in study.averages:
        clusters = np.count_nonzero(average.totals)
        if not average.labels or clusters >= enough_here:
            continue
        template = (
            "The subgroup {name} is tiny: {people:,} people in {clusters:,} <clusters>, so {cannot} for it alone."
        )
        if average.population.is_subgroup:
            template += " Merge it with another."
        yield Notice(
            "tiny-subgroup",
            template,
            name=subgroup_name(study, average.population),
            people=np.count_nonzero(average.weight),
            clusters=clusters,
            cannot=CANNOT_ANSWER,
        )


def strata_without_an_arm(study: Study) -> Iterator[Finding]:
    """Warn of the strata that a trial's comparisons leave out."""
    assignment = study.assignment
    if assignment is None or assignment.cohort.stratum is None or assignment.compared.all():
        return
    stratum_of_cluster = assignment.cohort.stratum[assignment.cohort.starts[:-1]]
    left_out = ~assignment.compared
    yield Notice(
        "strata-without-an-arm",
        "Some strata lack an arm ({strata}), so their {clusters:,} <clusters> are left out of the averages. The "
        "effects are those in the other strata. To keep them, merge each with a similar stratum.",
        strata=listing(study.cohort.stratum_labels[code] for code in np.unique(stratum_of_cluster[left_out])),
        clusters=left_out.sum(),
    )
