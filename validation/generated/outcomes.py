"""What happens to people.

With a the treatment taken and s the share of peers who took it, a person's risk is

    baseline * frailty * (1 - direct * a) * (1 - spillover * s).

Every outcome's mean is linear in that risk, and the risk is linear in s. So a policy's true means need only the means
of a, s and their product.
"""

import numpy as np
from scipy.special import expit

import npsaci_r as nps
from validation.generated.study import Array, Study

LAST_DAY = 400  # cases occur evenly on the days up to this one
TAUS = [180, 360]
OUTCOME_COLUMNS = ["days", "ill", "score"]


def set_baseline(study: Study, highest: float, is_clumped: bool = False) -> None:
    """Set how common the outcome is. Where it is clumped, a few clusters have most of the cases."""
    study.baseline = highest * expit(study.log_odds_of_outcome)
    if is_clumped:
        study.frailty = 2.5 * (study.rng.random(study.cluster_count) < 0.4)[study.cluster]


def set_effects(study: Study, direct: float, spillover: float) -> None:
    """Set the shares by which one's own treatment, and that of all one's peers, lower the risk."""
    study.direct = direct * study.susceptibility
    study.spillover = spillover * study.susceptibility


def set_landmark(study: Study) -> None:
    """Settle treatment at day 30. Those who leave before it are added later."""
    study.landmark = 30


def risk(study: Study) -> Array:
    """Return each person's risk under the treatments that were given."""
    taken = study.dose * (study.assigned & study.complies)
    protection = (1 - study.direct * taken) * (1 - study.spillover * study.share_of_peers(taken))
    return study.baseline * study.frailty * protection


def _respond(study: Study, column: str, values: Array, intercept: float, slope: float) -> None:
    study.data[column] = values.astype(float)
    study.use(response=column)
    study.scale = lambda outcome, tau: (intercept, slope)


def binary(study: Study) -> None:
    """Draw a response of 0 or 1."""
    study.is_case = study.happens(risk(study))
    _respond(study, "ill", study.is_case, 0, 1)


def count(study: Study) -> None:
    """Draw a number of episodes."""
    _respond(study, "score", study.rng.poisson(3 * risk(study)), 0, 3)


def continuous(study: Study, intercept: float) -> None:
    """Draw a measurement, whose mean without any risk is the intercept."""
    values = intercept + 40 * risk(study) + study.rng.normal(0, 4, study.size)
    _respond(study, "score", np.round(values, 2), intercept, 40)


def event_times(study: Study, has_competing: bool = False, has_rmst: bool = False, step: int = 1) -> None:
    """Draw days to an event, in multiples of `step`. Follow-up ends after the last time asked for."""
    study.step = step
    study.is_case = study.happens(risk(study))
    case_days = np.arange(study.landmark + step, LAST_DAY + 1, step)
    status = study.is_case.astype(float)
    if has_competing:
        status[~study.is_case & study.happens(0.25)] = 2
        study.options |= {"event_value": 1, "competing_values": [2]}
    study.event_day = study.rng.choice(case_days, study.size)
    closing_day = study.rng.integers(LAST_DAY, LAST_DAY + 100, study.size) // step * step
    study.data["days"] = np.where(status > 0, study.event_day, closing_day).astype(float)
    study.data["ill"] = status
    study.use(time="days", event="ill")
    study.options["outcome"] = [nps.Risk(TAUS[-1]), nps.RMST(TAUS[-1])] if has_rmst else nps.Risk(TAUS)

    def scale(outcome: str, tau: float) -> tuple[float, float]:
        if outcome == "RMST":
            return tau, -float(np.maximum(tau - case_days, 0).mean())
        return 0, float((case_days <= tau).mean())

    study.scale = scale
