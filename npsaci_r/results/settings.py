"""What was asked and how it was done, as a result records it."""

import typing
from typing import Any

from npsaci_r.study.populations import Population


class Settings(dict[str, Any]):
    """A plain dict of JSON values to its user and on disk, with a typed attribute for each key.

    A default stands for a key that only some estimators write, or that an earlier release did not.
    """

    method: str
    seed: int
    bootstrap_seed: int
    versions: dict[str, str]
    seconds: dict[str, float]

    # The data
    columns: dict[str, str]
    covariates: dict[str, list[str]]
    categorical: list[str]
    data: dict[str, Any]  # the numbers analysed, and the range of the clusters' sizes
    attrition: list[dict[str, Any]] | None = None  # the same by arm, with each reason for leaving someone out
    cluster_digest: str | None = None  # of the clusters' ids and sizes, by which imputations are known to be alike
    missing: str
    event_value: str | None
    treated_value: str | None
    notes: list[str]
    reading: dict[str, Any] | None = None
    response: str | None = None
    competing_values: Any = None
    labels: dict[str, str] | None = None

    # The question
    policies: dict[str, dict[str, Any]]
    outcomes: dict[str, dict[str, Any]]
    design: str | None = None
    average: str = "clusters"
    sample_weight: str | None = None
    by: str | None = None
    groups: list[Any] | None = None
    averages: list[dict[str, Any]] | None = None  # each one's `among` and `group`
    eligible_shares: list[float] | None = None  # of each one's weight
    peerless_shares: list[float] | None = None  # likewise, on people without a peer who could be treated
    eligible: str | None = None
    among: str | None = None  # this and `group` are only in the part of a result that is about one population
    group: Any = None
    uptake: str | None = None
    confounding: Any = None  # the grids of ratios, and how far tipping points were sought
    extrapolate: bool = False

    # The fit
    learners: dict[str, dict[str, Any]]
    folds: int
    splits: int
    bounded: bool = False
    weights: str | None = None
    tuning: str = "each"
    stacks: list[str] | None = None  # the roles whose learners were tuned
    subsample: int = 0
    peer_covariates: bool = False
    censoring_floor: float | None = None
    features: dict[str, list[str]] | None = None  # for each model, all that it saw
    trial: dict[str, Any] | None = None  # strata, and the working model of a trial with few clusters
    monte_carlo: dict[str, Any] | None = None  # how far the seed moves the estimates
    pooling: dict[str, Any] | None = None  # of imputations

    # Confidence intervals
    level: float
    bands: str
    bootstrap: int
    small_sample: bool
    keep_scores: bool

    @property
    def population(self) -> Population:
        """The population that a part of a result is about. That part's tables lack the columns that named it."""
        return Population.of(self)

    def of_population(self, key: str, population: Population, default: float) -> float:
        """Return a population's entry in a setting that has one for each of `averages`, or `default` if it has none."""
        in_full = Population.of(self.population.labels | population.labels)
        entries = zip(map(Population.of, self.averages or []), self.get(key) or [], strict=False)
        return float(dict(entries).get(in_full, default))

    @property
    def named_arms(self) -> dict[float, str]:
        """Each named arm of a cluster-randomised trial, by its theta. It is empty for any other study."""
        for policy in self.policies.values():
            if "control" in policy:
                return dict(zip(policy["grid"], policy["arms"], strict=True))
        return {}


def _attribute(key: str) -> property:
    def read(settings: Settings) -> Any:
        return settings.get(key, default) if has_default else settings[key]

    has_default, default = key in vars(Settings), vars(Settings).get(key)
    return property(read, lambda settings, value: settings.__setitem__(key, value))


for _key in typing.get_type_hints(Settings):
    setattr(Settings, _key, _attribute(_key))
