"""From the comparator's scores to its estimates."""

from npsaci_r.estimators.fit import Fit
from npsaci_r.estimators.ipcw.ipcw import IpcwFit
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.inference.splits import from_scores
from npsaci_r.study.study import Study


def ipcw_estimates(study: Study, fit: IpcwFit, seed: int) -> Fit:
    """Return the IPCW estimator's means, with the settings that describe its fit.

    Args:
        study: What was asked.
        fit: Its scores.
        seed: That of the bootstrap.
    """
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
    multipliers = Multipliers(bootstrap, seed, normal=False)
    estimates = [
        from_scores(scores[None], None, policy.reference_index, multipliers)
        for policy, scores in zip(fit.policies, fit.scores, strict=True)
    ]
    return Fit(estimates, [fit.checks], settings, warnings=fit.warnings)
