"""Whether a mean that is not a risk rests on a handful of events.

A risk's interval allows for few events. That of a restricted mean or a count has only its standard error, which is
smallest in the very samples that have too few events, and is about 0 in one that has none.
"""

from collections.abc import Iterator

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.identification.check import Finding
from npsaci_r.identification.phrases import in_subgroup
from npsaci_r.outcomes import RMST, Mean, Transformed
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study
from npsaci_r.text import Notice, Text

_FEWEST_CLUSTERS = 5  # with an event


def means_of_few_events(study: Study) -> Iterator[Finding]:
    """Warn once if the people of some such mean have events in only a few clusters, and in under half of theirs."""
    events = _events(study)
    if events is None:
        return
    has_event, column, what, advice = events
    cohort = study.cohort
    sparse = []
    for target in study.targets:
        for whom, people in people_of_means(study, target):
            clusters = len(np.unique(cohort.cluster[people]))
            with_event = len(np.unique(cohort.cluster[people & has_event]))
            if with_event < min(_FEWEST_CLUSTERS, clusters / 2):
                sparse.append((int((people & has_event).sum()), whom + in_subgroup(study, target.population)))
    if sparse:
        count, whom = min(sparse)
        yield Notice(
            "mean-of-few-events",
            "Column {column!r} has {what} for only {count:,} of {whom}, in fewer than {fewest} <clusters>. With so few "
            "events, the confidence interval of a mean that is not a risk can be far too narrow. {advice}",
            column=column,
            what=what,
            count=count,
            whom=whom,
            fewest=_FEWEST_CLUSTERS,
            advice=advice,
        )


def _events(study: Study) -> tuple[Array, object, str, Text] | None:
    """Return who has an event, its column, the words for it and the advice; or None if only risks are asked for."""
    outcome = study.cohort.outcome
    asked = [
        asked
        for asked in study.outcomes.outcomes
        if isinstance(asked, RMST | Transformed | Mean) and not study.is_risk(asked)
    ]
    if not asked:
        return None
    if outcome.has_times:
        tau = min(function.taus.min() for function in asked)
        advice = Text("Report the risk with `outcome=` (--outcome), whose intervals allow for that.")
        return study.cohort.event & (study.cohort.time <= tau), study.columns.event, f"an event by time {tau:g}", advice
    assert study.cohort.response is not None
    usual = np.median(study.cohort.response[study.cohort.observed])
    advice = Text(
        "Give whether it is {usual:g} as the `response=` (--response), for intervals that allow for that.", usual=usual
    )
    return (
        study.cohort.observed & (study.cohort.response != usual),
        study.columns.response,
        f"a value other than {usual:g}",
        advice,
    )


def people_of_means(study: Study, target: Target) -> Iterator[tuple[str, Array]]:
    """Yield the words for each group whose outcomes a mean of the target rests on, and its mask."""
    cohort = study.cohort
    inside = (target.average.weight > 0) & cohort.observed
    arms = {"": inside}
    if isinstance(target.policy, AsAssigned) and len(target.policy.arms) > 1:
        assignment = target.policy.assignment
        arm = cohort.per_person(assignment.arm)
        arms = {f" in arm {label}": inside & (arm == index) for index, label in enumerate(assignment.labels)}
    for where, in_arm in arms.items():
        if target.mean_count == 1:
            yield f"the people{where}", in_arm
        else:
            yield f"the untreated{where}", in_arm & (cohort.treatment == 0)
            yield f"the treated{where}", in_arm & (cohort.treatment == 1)
