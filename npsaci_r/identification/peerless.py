"""Whether people have peers, without whom they can have no spillover."""

from collections.abc import Iterator

import numpy as np

from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.identification.check import Finding, Note
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study
from npsaci_r.text import Notice, Text

# Shares of a population's weight.
_WORTH_A_NOTE = 0.2
_WORTH_A_WARNING = 0.4


def people_without_peers(study: Study) -> Iterator[Finding]:
    """Tell how many people have no peers, in the population whose spillover they dilute most."""
    cohort = study.cohort
    averages = [target.average for target in study.targets if _reports_spillover(target)]
    is_peerless = cohort.exposure.peer_counts == 0
    if study.targets and not averages:
        # Someone who is the only one eligible in their cluster then does no harm, but a wrong cluster column would.
        is_peerless = cohort.per_person(cohort.sizes == 1)
    average = max(averages or study.averages, key=lambda average: average.share_of(is_peerless))
    share = average.share_of(is_peerless)
    if share <= _WORTH_A_NOTE:
        return

    if share == 1:
        consequence = Text("So these data say nothing of spillover: any estimate of it is 0 by definition")
    else:
        consequence = Text(
            "They can have no spillover, and they carry {share:.0%} of the average, so spillover effects are nearer "
            "to 0 by that share than among people with peers",
            share=share,
        )
    if cohort.exposure.names_peers:
        advice = Text("Check `peers=`.")
    else:
        advice = Text(
            "Check that {column!r} is the column of <clusters> (--cluster).",
            column=study.columns.single_roles()["cluster"],
        )
    if share < 1:
        advice += Text(
            " For the effects among those with peers, give the others a `sample_weight=` (--sample-weight) of 0."
        )
    notice = Notice(
        "people-without-peers",
        "{count:,} of the {people:,} people{where} have no peers{who}. {consequence}. {advice}",
        count=np.count_nonzero(average.weight[is_peerless]),
        people=np.count_nonzero(average.weight),
        where=f" {average.population.words}".rstrip(),
        who=" who could be treated" if cohort.exposure.states_eligibility else "",
        consequence=consequence,
        advice=advice,
    )
    most_clusters_have_one = np.median(cohort.sizes) == 1
    yield notice if share > _WORTH_A_WARNING or most_clusters_have_one else Note(notice)


def _reports_spillover(target: Target) -> bool:
    """Return whether some effect of a target is of the peers' treatment alone."""
    policy = target.policy
    if len(policy.grid) == 1:
        return False
    if isinstance(policy, AsAssigned) and np.isin(policy.assignment.coverage, (0, 1)).all():
        return target.population.is_ineligible
    return True
