"""The events and the time at risk behind each rate, as they were observed."""

import numpy as np
import pandas as pd

from npsaci_r.outcomes import Rate
from npsaci_r.results.contents import ResultTables
from npsaci_r.study.attrition import Arms, analysed_people
from npsaci_r.study.study import Study


def person_time(study: Study, result: ResultTables) -> pd.DataFrame:
    """For a rate: the `people` analysed in each arm, their `events` and `person_time` up to `tau`, and their ratio.

    That `crude_rate` has no weights or adjustment, and is in the data's own unit of time. Unless whole clusters were
    randomised, the arms are the treatments.

    Args:
        study: An analysis with a rate.
        result: Its result, which is not needed.
    """
    cohort = study.cohort
    arms = Arms.of(cohort, study.assignment)
    analysed = analysed_people(cohort, study.assignment)
    times = [(rate.name, tau) for rate in study.outcomes.outcomes if isinstance(rate, Rate) for tau in rate.taus]
    rows = []
    for average in study.averages:
        people = np.flatnonzero(analysed & (average.weight > 0))
        arm = arms.of_person[people]
        for name, tau in times:
            events, time = cohort.outcome.events_and_time(tau, study.options.landmark or 0)
            for position in np.unique(arm):
                in_arm = people[arm == position]
                keys = average.labels | {"outcome": name, "tau": tau, "arm": arms.names[position]}
                counts = {"people": len(in_arm), "events": int(events[in_arm].sum())}
                rows.append(keys | counts | {"person_time": time[in_arm].sum()})
    table = pd.DataFrame(rows)
    return table.assign(crude_rate=table["events"] / table["person_time"].where(table["person_time"] > 0))
