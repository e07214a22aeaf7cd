"""The part of a score that comes from fitting a policy's own parameters, as PPSS does.

By the delta method, a cluster's score gains

    sum over parameters of  (d estimand / d parameter) * (the cluster's influence on the parameter).

The derivative is a forward difference of the fold's plug-in estimate.
"""

from npsaci_r.arrays import Array
from npsaci_r.estimators.crossfit.scores.by_exposure import plug_in_for
from npsaci_r.estimators.crossfit.scores.plug_in import OutcomeRegression
from npsaci_r.study.populations import Target


class DeltaTerm:
    """That term for one target in one fold. A policy without fitted parameters has none.

    Args:
        target: The policy and the average.
        regression: The fold's outcome regression.
        residuals: Those of the regression's people, as (people, columns).
    """

    def __init__(self, target: Target, regression: OutcomeRegression, residuals: Array) -> None:
        self._influences: list[Array] = []
        self._derivatives: list[Array] = []
        perturbations = target.policy.perturbations()
        if not perturbations:
            return

        fold = regression.clusters
        policies = [target.policy, *(perturbation.policy for perturbation in perturbations)]
        variants = [Target(policy, target.average) for policy in policies]
        as_fitted, *as_perturbed = plug_in_for(regression, residuals, variants).over_fold() / len(fold)
        for perturbation, estimate in zip(perturbations, as_perturbed, strict=True):
            self._derivatives.append((estimate - as_fitted) / perturbation.step)
            # Centred in the fold, the term adds variance and leaves the estimate alone.
            self._influences.append(perturbation.influence - perturbation.influence[fold].mean(axis=0))

    def add_to(self, scores: Array, clusters: Array) -> None:
        """Add the term to these clusters' scores, which are (clusters, values, 3, columns)."""
        for influence, derivative in zip(self._influences, self._derivatives, strict=True):
            scores += influence[clusters][..., None, None] * derivative
