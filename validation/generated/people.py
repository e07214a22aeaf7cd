"""Who is in a study: its clusters, strata, subgroups, eligibility, weights and uptake."""

import numpy as np
import pandas as pd

from validation.generated.study import Study


def count_clusters(study: Study, fewest: int, most: int) -> None:
    """Draw the number of clusters. A multiple of 4 leaves every stratum and pair whole."""
    study.cluster_count = 4 * int(study.rng.integers(fewest // 4, most // 4 + 1))


def draw_people(study: Study, smallest: int, largest: int, singletons: float = 0.0) -> None:
    """Draw the clusters and their people, with a covariate of each. Large clusters have higher risks and effects.

    Args:
        study: The study so far.
        smallest: The least size of a cluster. Where clusters are few, they are larger.
        largest: The greatest size.
        singletons: The probability that a cluster has one person instead.
    """
    rng = study.rng
    enlargement = int(np.clip(96 // study.cluster_count, 1, 4))
    sizes = rng.integers(smallest * enlargement, largest * enlargement + 1, study.cluster_count)
    sizes[rng.random(study.cluster_count) < singletons] = 1
    study.cluster = np.repeat(np.arange(study.cluster_count), sizes)
    study.place = np.arange(study.size) - np.searchsorted(study.cluster, study.cluster)

    age = rng.uniform(-1, 1, study.size)
    altitude = rng.uniform(-1, 1, study.cluster_count)[study.cluster]
    relative_size = np.clip(sizes / sizes.mean() - 1, -0.7, 0.7)[study.cluster]
    study.log_odds_of_outcome = 0.9 * age + 0.4 * altitude + 0.6 * relative_size
    study.log_odds_of_treatment = 0.6 * age + 0.6 * altitude
    study.susceptibility = 1 + 0.7 * relative_size
    study.frailty = rng.uniform(0.85, 1.15, study.cluster_count)[study.cluster]

    study.data = pd.DataFrame({"village": study.cluster + 101, "person": 1000 * (np.arange(study.size) + 1)})
    study.use(cluster="village")
    study.add_covariate("age", np.round(40 + 20 * age, 1))
    study.add_covariate("altitude", np.round(500 + 300 * altitude))

    study.site = np.zeros(study.size, dtype=int)
    study.group = np.zeros(study.size, dtype=int)
    study.sample_weight = np.ones(study.size)
    study.dose = np.ones(study.size)
    for mask in ("eligible", "complies", "comparable", "present", "compared", "observed"):
        setattr(study, mask, np.ones(study.size, dtype=bool))


def idle_covariates(study: Study) -> None:
    """List four covariates of people and four of clusters, all of them noise."""
    for number in range(1, 5):
        study.add_covariate(f"item_{number}", study.rng.normal(size=study.size).round(2))
        study.add_covariate(f"index_{number}", study.rng.normal(size=study.cluster_count).round(2)[study.cluster])


def skewed_covariate(study: Study) -> None:
    """List income, whose logarithm predicts the outcome."""
    log_income = study.rng.normal(size=study.size)
    study.log_odds_of_outcome -= 0.3 * log_income
    study.add_covariate("income", np.round(3000 * np.exp(1.3 * log_income), 2))


def rare_categories(study: Study) -> None:
    """List a trade, of which some have only a few people."""
    trades = ["farmer", "weaver", "trader", "smith", "teacher", "potter"]
    study.add_covariate("trade", study.rng.choice(trades, study.size, p=[0.6, 0.25, 0.12, 0.02, 0.007, 0.003]))


def two_sites(study: Study) -> None:
    """Add two strata, of low and of high risk. A blocked trial has both in each cluster."""
    if study.choices["design"] == "blocked":
        study.site = study.place // 2 % 2
    else:
        study.site = study.cluster % 2
    study.data["site"] = np.array(["coast", "hills"])[study.site]
    study.log_odds_of_outcome += 2.4 * (study.site - 0.5)


def matched_pairs(study: Study) -> None:
    """Match the clusters in pairs, whose risks differ."""
    study.site = study.cluster // 2
    study.data["site"] = study.site + 1
    study.log_odds_of_outcome += study.rng.normal(0, 0.7, study.cluster_count)[study.site]


def only_children_eligible(study: Study) -> None:
    """Let only some people be treated, at least one in each cluster. The others have a lower risk."""
    study.eligible = (study.place < 2) | study.happens(0.6)
    study.data["child"] = study.eligible
    study.log_odds_of_outcome += 2.0 * (study.eligible - 0.6)
    study.use(eligible="child")


def subgroups(study: Study, count: int, of_clusters: bool = False) -> None:
    """Add subgroups that differ in risk, in the effects, and in how readily they seek treatment."""
    if of_clusters:
        study.group = study.rng.permutation(np.arange(study.cluster_count) % count)[study.cluster]
    else:
        study.group = study.rng.integers(count, size=study.size)
    study.data["caste"] = np.array(["lower", "middle", "upper"])[study.group]
    position = study.group / (count - 1) - 0.5
    study.log_odds_of_outcome += 1.6 * position
    study.log_odds_of_treatment += 1.2 * position
    study.susceptibility *= 1 + 0.4 * position
    study.use(by="caste")


def average_over_people(study: Study) -> None:
    """Let each person count alike."""
    study.options["average"] = "people"


def survey_weights(study: Study) -> None:
    """Add sampling weights, which are larger for the old."""
    weight = np.where(study.data["age"] > 45, 3, 1)
    study.sample_weight = np.round(weight * study.rng.uniform(0.8, 1.2, study.size), 2)
    study.data["survey_weight"] = study.sample_weight
    study.use(sample_weight="survey_weight")


def weights_of_clusters(study: Study) -> None:
    """Weight whole clusters, as a survey of villages does, and give a few people no weight at all."""
    weight = study.rng.choice([50.0, 100.0, 200.0], study.cluster_count)[study.cluster]
    study.sample_weight = np.where(study.happens(0.05), 0, weight)
    study.data["survey_weight"] = study.sample_weight
    study.use(sample_weight="survey_weight")


def some_refuse(study: Study) -> None:
    """Let a third refuse the treatment that they are offered. They have a higher risk."""
    study.complies = study.happens(0.65)
    study.log_odds_of_outcome += 2.0 * (0.65 - study.complies)
    study.use(uptake="took")
