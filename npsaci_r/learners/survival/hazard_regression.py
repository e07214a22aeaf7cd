"""The native penalised hazard regression."""

import math
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from npsaci_r.data.features import OWN_TREATMENT, PEER_SHARE
from npsaci_r.learners.protocols import COMPARED_STEPS, SurvivalData
from npsaci_r.learners.regression.candidates import LINE, Candidates, alone
from npsaci_r.learners.regression.selection import select_terms
from npsaci_r.learners.survival.grouped_hazards import GroupedHazards
from npsaci_r.learners.survival.hazard_model import HazardModel
from npsaci_r.messages import InputError, require_whole

_EXPOSURE_TERMS = np.vstack([alone(np.array([OWN_TREATMENT, PEER_SHARE])), [OWN_TREATMENT, LINE, PEER_SHARE, LINE]])
# These are on the exposure's own scale of 0 to 1. So where a trial's design ties the peers' share to own treatment,
# the effect goes to own treatment, which varies more.
_EXPOSURE_PENALTIES = np.array([0.1, 0.1, 0.5])
_CHOSEN_PENALTY = 2.0
_EXITS_PER_TERM = 10
_MARGIN = 2.0  # how far a log hazard may go below those of the training rows
# A product of two features can give one outlying row an enormous hazard, and a held-out row like it an enormous
# censoring weight. So a log hazard may go only this far above one that several training rows reach.
_UPPER_MARGIN, _SEVERAL = 1.0, 10


@dataclass(frozen=True)
class HazardRegression:
    """Proportional hazards in own treatment, the peers' share, their product, and every covariate.

    Terms that are chosen from the data are left almost unshrunk, since shrinking a confounder's effect leaves
    confounding behind. The other covariates enter as standardised lines with a ridge penalty.

    Args:
        penalty: The ridge penalty, which is the reciprocal of a normal prior's variance.
        terms: The most lines, curves, steps, products and two-way rules to choose.
        ntime: The most steps in a fitted curve.
    """

    penalty: float = 40.0
    terms: int = 30
    ntime: int = 100

    def __post_init__(self) -> None:
        if isinstance(self.penalty, bool) or not isinstance(self.penalty, Real) or not 0 < self.penalty < math.inf:
            raise InputError(f"The penalty of HazardRegression must be a number above 0, not {self.penalty!r}.")
        object.__setattr__(self, "penalty", float(self.penalty))
        object.__setattr__(self, "terms", require_whole("terms", self.terms, 0))
        object.__setattr__(self, "ntime", require_whole("ntime", self.ntime, 1))

    def describe(self) -> dict[str, Any]:
        return {"name": "native hazard regression", **asdict(self), "by_cluster": True}

    def for_comparison(self) -> "HazardRegression":
        """With coarser curves, for a stack's inner folds."""
        return replace(self, ntime=min(self.ntime, COMPARED_STEPS))

    def fit_survival(self, data: SurvivalData, seed: int) -> HazardModel:
        orders, times = data.steps(self.ntime)
        likelihood = GroupedHazards(*data.grouped(orders), len(orders))
        candidates = Candidates(data.features)
        most = min(self.terms, likelihood.exits // _EXITS_PER_TERM)
        scores, own = likelihood.normal_scores(), data.features[:, OWN_TREATMENT]
        chosen = select_terms(candidates, scores, data.cluster_numbers(), most, _EXPOSURE_TERMS, guide=own)
        others = candidates.other_lines(chosen)
        rows = np.vstack([chosen, others])

        design, centre, scale = candidates.standard_values(rows)
        penalties = np.repeat([_CHOSEN_PENALTY, self.penalty], [len(chosen), len(others)])
        own_variance, share_variance = np.maximum(data.features[:, [OWN_TREATMENT, PEER_SHARE]].var(axis=0), 1e-4)
        penalties[:3] = _EXPOSURE_PENALTIES / [own_variance, share_variance, own_variance * share_variance]
        coefficients, baseline = likelihood.fit(design, penalties)
        linear, shift = coefficients @ design, coefficients @ (centre / scale)
        high = np.sort(linear)[-min(_SEVERAL, len(linear) // _SEVERAL + 1)]
        limits = np.clip([linear.min() - _MARGIN, high + _UPPER_MARGIN], -20, 20) + shift
        return HazardModel(times, baseline * np.exp(-shift), candidates.terms(rows), coefficients / scale, limits)
