"""A person with their named peers, as a small cluster in which only the first member's outcome counts.

Type B, CIPS, PPSS and the treatment model keep their form on any part of a cluster, so their count tables serve as
they are.
"""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.learners.models import Propensity
from npsaci_r.policies.tables.batch import ClusterBatch

_NEVER = -100.0  # a linear predictor


def neighbourhoods(cohort: Cohort, people: Array, propensity: Propensity) -> ClusterBatch:
    """For people with one number of eligible peers. `propensity` and the batch's rows are of `cohort.treatable`.

    Someone ineligible holds the first place too, and is never treated. Their mean outcome is then the batch's mu_0.
    """
    links, clusters, is_eligible = cohort.eligible_links, cohort.cluster[people], cohort.can_be_treated[people]
    peers = links.indices[links.indptr[people, None] + np.arange(cohort.peer_counts[people[0]])]
    own = np.where(is_eligible, np.searchsorted(cohort.eligible_rows, people), cohort.treatable.starts[clusters])
    rows = np.column_stack([own, peers])
    treatment, linear, weight = cohort.treatable.treatment[rows], propensity.linear[rows], np.zeros(rows.shape)
    treatment[:, 0], linear[~is_eligible, 0], weight[:, 0] = cohort.treatment[people], _NEVER, 1
    return ClusterBatch(clusters, rows, treatment, weight, Propensity(linear, propensity.link, propensity.sd))
