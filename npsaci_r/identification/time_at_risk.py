"""Whether the time at risk behind a rate lies in only a few of its clusters.

A rate weights each cluster by its time at risk, but its degrees of freedom count the clusters as if all had some. They
need not, as at an early time in a study whose clusters joined one by one.
"""

from collections.abc import Iterator

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.identification.check import Finding
from npsaci_r.identification.phrases import in_subgroup
from npsaci_r.identification.sparse_outcomes import people_of_means
from npsaci_r.outcomes import Rate
from npsaci_r.study.study import Study
from npsaci_r.text import Notice

_ENOUGH_CLUSTERS = 10


def time_in_few_clusters(study: Study) -> Iterator[Finding]:
    """Warn once if the time at risk leaves a rate few effective clusters, and under half of those it would have."""
    rates = [rate for rate in study.outcomes.outcomes if isinstance(rate, Rate)]
    cohort = study.cohort
    uneven = []
    for tau in np.unique([rate.taus[[0, -1]] for rate in rates]):
        _, time = cohort.outcome.events_and_time(tau, study.options.landmark or 0)
        when = "" if np.isnan(tau) else f" up to time {tau:g}"
        for target in study.targets:
            for whom, people in people_of_means(study, target):
                weight = target.average.weight * people
                effective = _effective_clusters(cohort.cluster, weight * time)
                if 0 < effective < min(_ENOUGH_CLUSTERS, _effective_clusters(cohort.cluster, weight) / 2):
                    clusters = len(np.unique(cohort.cluster[people]))
                    uneven.append((effective, clusters, whom + in_subgroup(study, target.population) + when))
    if uneven:
        effective, clusters, whom = min(uneven)
        yield Notice(
            "time-in-few-clusters",
            "The time at risk of {whom} is so uneven that their {clusters:,} <clusters> count as about {effective:.1f} "
            "equal ones. The rate is mainly that of those few, and its confidence interval can be far too narrow.",
            whom=whom,
            clusters=clusters,
            effective=effective,
        )


def _effective_clusters(cluster: Array, weight: Array) -> float:
    """Return (sum w)^2 / sum w^2 of the clusters' total weights w, or 0 if they have none."""
    totals = np.bincount(cluster, weight)
    return float(totals.sum() ** 2 / (totals @ totals)) if totals.any() else 0.0
