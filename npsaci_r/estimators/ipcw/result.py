"""From the comparator's scores to a Result."""

import numpy as np

from npsaci_r.estimators.fit import Fit
from npsaci_r.estimators.ipcw.ipcw import IpcwFit
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.inference.splits import from_scores
from npsaci_r.study.study import Study


def ipcw_estimates(study: Study, fit: IpcwFit, seed: int) -> Fit:
    bootstrap = study.options.bootstrap
    settings = {
        "method": "ipcw",
        "folds": 1,
        "splits": 1,
        "seed": seed,
        "bootstrap": bootstrap,
        "learners": {
            "censoring": {"name": fit.censoring_name},
            "treatment": {"name": "logistic mixed model"},
        },
        "bootstrap_seed": seed,
        "seconds": {},
    }
    one_fold = np.zeros((1, fit.cohort.cluster_count), dtype=int)
    estimates = [
        from_scores(scores[None], one_fold, policy.reference_index, Multipliers(bootstrap, seed, normal=False))
        for policy, scores in zip(fit.policies, fit.scores, strict=True)
    ]
    return Fit(estimates, [fit.checks], settings, warnings=fit.warnings)
