"""The catalogue of simulation studies."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import npsaci_r as nps
from npsaci_r.arrays import Array
from npsaci_r.datasets import CholeraDesign, Design, OutbreakDesign, PaperDesign, VaccineDesign
from validation import designs, sensitivity
from validation.designs import unmeasured
from validation.designs.outcomes import VariedStudy

Analysis = Callable[..., Any]


def analysis(**options: Any) -> Analysis:
    """Native learners, 2 folds and 1 split, unless the options say otherwise."""
    return functools.partial(nps.estimate, **{"learners": "native", "folds": 2, "progress": False, **options})


def every_row(**options: Any) -> Analysis:
    """With intervals for unsupported rows too, so that variants of the estimator are compared on the same rows."""
    return analysis(extrapolate=True, **options)


@dataclass(frozen=True)
class Scenario:
    """One design, and the analyses that each of its data sets gets."""

    name: str
    design: Design | OutbreakDesign | VariedStudy
    policy: Any
    outcome: Any
    analyses: dict[str, Analysis] = field(default_factory=lambda: {"default": analysis()})


@dataclass(frozen=True)
class Study:
    title: str
    scenarios: list[Scenario]
    datasets: int = 200
    seed: int = 22  # every default of the package was chosen on seeds below 10
    needs_r: bool = False
    beside_paper: bool = False  # its table keeps the paper's rows alone, and gains the paper's figures
    of_tests: bool = False  # it measures how often the test of interference rejects
    is_paired: bool = False  # its two analyses are compared data set by data set
    estimands: tuple[str, ...] = ("mu", "mu_1", "mu_0", "de", "oe", "se_1", "se_0")


def bari_sizes(rng: np.random.Generator, clusters: int) -> Array:
    """The paper's negative binomial, raised to at least 2 like the cholera study's clusters."""
    return np.maximum(rng.negative_binomial(1.79, 0.0823, clusters), 2)


PAPER_POLICIES = [nps.TypeB(np.arange(30, 61) / 100, 0.45), nps.TPB(np.arange(51) / 100, 0.0)]
PAPER_RISKS = nps.Risk([0.2, 0.4])
_ALPHAS, _RISK = nps.TypeB([0.3, 0.4, 0.5, 0.6, 0.7], 0.5), nps.Risk(0.2)
_OWN_POLICIES = [nps.TypeB([0.35, 0.45, 0.55], 0.45), nps.TPB([0, 0.25, 0.5]), nps.CIPS([0.67, 1, 1.5])]
_BOTH_WEIGHTS = {kind: analysis(weights=kind) for kind in ("allocation", "exposure")}
_SIZES: dict[str, Any] = {
    "3-5": (3, 5),
    "5-20": (5, 20),
    "20-50": (20, 50),
    "50-100": (50, 100),
    "negative binomial": bari_sizes,
}
# Laplace's approximation takes glmer 11 s a fit with this many covariates; nAGQ = 0 takes a fiftieth of that.
_PARAMETRIC = nps.Learners("parametric", "parametric", nps.Glmer(nAGQ=0))


def _unlike(name: str, design: Design, policy: Any, tau: float, folds: int = 2) -> Scenario:
    return Scenario(name, design, policy, nps.Risk(tau), {"default": analysis(folds=folds)})


def _varied(*choices: Any) -> Scenario:
    study = VariedStudy(*choices)

    def analyse(data: Any, **arguments: Any) -> Any:
        return analysis()(data, **arguments | study.arguments())

    return Scenario(", ".join(choices), study, study.policy, study.outcome, {"default": analyse})


def _confounded(name: str, design: unmeasured.UnmeasuredDesign, policy: Any) -> Scenario:
    analyses = sensitivity.both_analyses(design, analysis(learners=sensitivity.LEARNERS))
    return Scenario(name, design, policy, nps.Risk(unmeasured.HORIZON), analyses)


def _tuned(name: str, design: Design | OutbreakDesign, policy: Any, outcome: Any, folds: int = 2) -> Scenario:
    analyses = {tuning: analysis(folds=folds, tuning=tuning, bootstrap=200) for tuning in ("each", "once")}
    return Scenario(name, design, policy, outcome, analyses)


STUDIES = {
    "paper-native": Study(
        "The paper's tables, native learners",
        [Scenario("paper", PaperDesign(), PAPER_POLICIES, PAPER_RISKS)],
        datasets=400,
        beside_paper=True,
    ),
    "paper-auto": Study(
        "The paper's tables, the default learners with R",
        [Scenario("paper", PaperDesign(), PAPER_POLICIES, PAPER_RISKS, {"default": analysis(learners="auto")})],
        needs_r=True,
        beside_paper=True,
    ),
    "paper-r": Study(
        "The paper's tables, R learners",
        [
            Scenario(
                "paper",
                PaperDesign(),
                PAPER_POLICIES,
                PAPER_RISKS,
                {
                    "paper's settings": analysis(learners="r", subsample=100, small_sample=False, extrapolate=True),
                    "default": analysis(learners="r", extrapolate=True),
                },
            )
        ],
        seed=1,
        needs_r=True,
        beside_paper=True,
    ),
    "estimators": Study(
        "Nonparametric, parametric and IPCW estimators",
        [
            Scenario(
                "paper",
                PaperDesign(),
                nps.TypeB([0.3, 0.45, 0.6], 0.45),
                PAPER_RISKS,
                {
                    "nonparametric": every_row(),
                    "parametric": every_row(learners=_PARAMETRIC, peer_covariates=False),
                    "IPCW": lambda data, cache, **arguments: nps.ipcw(
                        data, **arguments, censoring_model="exponential", extrapolate=True
                    ),
                },
            )
        ],
        needs_r=True,
        estimands=("mu_1", "mu_0"),
    ),
    "clusters": Study(
        "Number of clusters",
        [Scenario(f"{count} clusters", PaperDesign(count), _ALPHAS, _RISK) for count in (25, 50, 100, 200, 400)],
        datasets=100,
    ),
    "bounding": Study(
        "Bounded and unbounded weights",
        [
            Scenario(
                "paper",
                PaperDesign(),
                _ALPHAS,
                _RISK,
                {"bounded": every_row(), "unbounded": every_row(bounded=False)},
            )
        ],
    ),
    "tuning": Study(
        "Tuning the stacks once, or in each fold",
        [
            _tuned("paper", PaperDesign(), [nps.TypeB([0.3, 0.45, 0.6], 0.45), nps.TPB([0, 0.25, 0.5])], PAPER_RISKS),
            _tuned("many covariates", designs.ManyCovariatesDesign(), _OWN_POLICIES, nps.Risk(2)),
            _tuned("cluster confounding", designs.ClusterConfoundingDesign(), _OWN_POLICIES, nps.Risk(2)),
            _tuned("steps", designs.StepsDesign(), _OWN_POLICIES, nps.Risk(2), folds=5),
            _tuned("informative censoring", designs.InformativeCensoringDesign(), _OWN_POLICIES, nps.Risk(2)),
            _tuned("outbreaks", OutbreakDesign(250, child_infectiousness=20), nps.TypeB([0.35, 0.6]), nps.Risk(110)),
        ],
        datasets=60,
        seed=3071,
        is_paired=True,
    ),
    "subsampling": Study(
        "Subsampling against the exact sum",
        [
            Scenario(
                "paper",
                PaperDesign(),
                _ALPHAS,
                _RISK,
                {f"r = {r}": every_row(subsample=r) for r in (10, 50, 100, 500)} | {"exact": every_row()},
            )
        ],
    ),
    "intercept": Study(
        "Standard deviation of the treatment's cluster intercept",
        [Scenario(f"sd {sd:g}", PaperDesign(intercept_sd=sd), _ALPHAS, _RISK) for sd in (0, 0.5, 1, 2)],
    ),
    "sizes": Study(
        "Cluster sizes and kinds of weights, with 100 clusters",
        [Scenario(name, PaperDesign(100, sizes), _ALPHAS, _RISK, _BOTH_WEIGHTS) for name, sizes in _SIZES.items()],
    ),
    "designs": Study(
        "Designs unlike the paper's",
        [
            _unlike("many covariates", designs.ManyCovariatesDesign(), _OWN_POLICIES, 2),
            _unlike("cluster confounding", designs.ClusterConfoundingDesign(), _OWN_POLICIES, 2),
            _unlike("steps", designs.StepsDesign(), _OWN_POLICIES, 2, folds=5),
            _unlike("rare events", designs.RareDesign(), _OWN_POLICIES, 90),
            _unlike("informative censoring", designs.InformativeCensoringDesign(), _OWN_POLICIES, 2),
            _unlike("unequal clusters", designs.UnequalClustersDesign(), _OWN_POLICIES, 2),
            _unlike("blocked trial", designs.BlockedTrial(), nps.TypeB([0.3, 0.5, 0.7], 0.5), 150),
            _unlike("two stages by counts", designs.TwoStageTrial(), nps.TypeB([0.35, 0.5, 0.65], 0.5), 150),
            _unlike("two stages by coins", designs.TwoStageCoinsTrial(), nps.TypeB([0, 0.35, 0.65], 0), 150),
            _unlike("cluster trial", designs.ClusterTrial(), nps.TypeB([0, 0.5, 1], 0), 150),
        ],
        datasets=300,
    ),
    "trials": Study(
        "Designs, kinds of outcome and averages",
        [
            _varied("Bernoulli", "continuous", "clusters"),
            _varied("Bernoulli", "binary", "subgroups"),
            _varied("blocked", "count", "sampling weights"),
            _varied("blocked", "time", "people"),
            _varied("two-stage counts", "continuous", "subgroups"),
            _varied("two-stage counts", "time", "clusters"),
            _varied("two-stage coins", "binary", "people"),
            _varied("two-stage coins", "time", "sampling weights"),
            _varied("cluster-randomised", "count", "clusters"),
            _varied("cluster-randomised", "binary", "sampling weights"),
            _varied("observational", "count", "subgroups"),
            _varied("observational", "continuous", "people"),
        ],
        datasets=300,
    ),
    "competing": Study(
        "Competing risks",
        [_varied("observational", "competing"), _varied("two-stage counts", "two competing")],
        datasets=300,
    ),
    "ppss": Study(
        "PPSS, indexed by coverage and by the intercept",
        [
            Scenario(
                "vaccine",
                VaccineDesign(),
                [nps.PPSS([0.3, 0.45, 0.6], 0.45, "coverage"), nps.PPSS([0, 0.5, 1], 0.5, name="PPSS intercept")],
                nps.Risk(360),
            )
        ],
    ),
    "sensitivity": Study(
        "Unmeasured confounding at both levels, with and without adjustment at the true ratios",
        [
            _confounded("0.7 and 0.75", unmeasured.UnmeasuredDesign(0.7, 0.75), sensitivity.FOR_ANY_SIZE),
            _confounded(
                "1.4 and 1.25", unmeasured.UnmeasuredDesign(1.4, 1.25, intercept_sd=1), sensitivity.FOR_ANY_SIZE
            ),
            _confounded(
                "1.4 and 0.75", unmeasured.UnmeasuredDesign(1.4, 0.75, sizes=(2, 4)), sensitivity.FOR_SMALL_CLUSTERS
            ),
        ],
        datasets=300,
    ),
    "sensitivity-forms": Study(
        "Other forms of unmeasured confounding, with and without adjustment at the nearest ratios",
        [
            _confounded("on the hazard", unmeasured.OnTheHazard(0.75, 0.7), sensitivity.ALPHAS),
            _confounded("of the untreated", unmeasured.OfTheUntreated(0.6, 0.7), sensitivity.ALPHAS),
        ],
        datasets=100,
    ),
    "cohorts": Study(
        "Many draws of the synthetic cholera cohort",
        [Scenario("cholera", CholeraDesign(), [nps.TypeB([0.3, 0.6], 0.45), nps.TPB([0, 0.5])], nps.Risk(360))],
        datasets=100,
    ),
    "interference": Study(
        "The test of interference",
        [
            Scenario(
                f"spillover {strength:g}",
                PaperDesign(spillover=strength),
                nps.TypeB(np.arange(30, 61, 5) / 100, 0.45),
                _RISK,
            )
            for strength in (0, 3)
        ],
        of_tests=True,
    ),
}
