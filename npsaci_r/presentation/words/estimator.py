"""The words that depend on the estimator: its name, what it adjusted for, and how a methods section describes it."""

from abc import ABC, abstractmethod
from typing import Any

from npsaci_r.presentation.words.exposure import exposure_words
from npsaci_r.presentation.words.numbers import capital, counted, listed
from npsaci_r.presentation.words.outcome import outcome_words
from npsaci_r.results.settings import Settings
from npsaci_r.text import Text, joined

_LEARNERS = {
    "native ensemble": "ensemble of logistic regressions and boosted trees",
    "native stack": "stack of classifiers",
    "native response stack": "stack of an additive model and a random forest",
    "stack of native hazard regression and native survival forest": "stack of a hazard regression and a forest",
    "dbarts::dbarts": "Bayesian additive regression trees, from dbarts",
    "dbarts::dbarts on an offset": "logistic ensemble with Bayesian additive regression trees, from dbarts",
    "randomForestSRC::rfsrc": "random forest, from randomForestSRC",
    "survival::coxph": "Cox regression",
    "lme4::glmer": "logistic mixed model",
    "stats::glm": "generalised linear model",
}


def learner_in_words(name: str) -> str:
    """Return a learner's recorded name for a reader. One of R's that has no words here is called by its package."""
    if name in _LEARNERS:
        return _LEARNERS[name]
    return " ".join(word.partition("::")[0] for word in name.split() if word != "native")


def role_in_words(role: str) -> str:
    """Return what a model is of, as in "event" or "treatment"."""
    return Text("<treatment>") if role == "treatment" else role


def covariate_names(settings: Settings) -> list[str]:
    """Return the covariates that any model had."""
    return list(dict.fromkeys(name for names in settings.covariates.values() for name in names))


class EstimatorWords(ABC):
    """What presentation asks about the estimator.

    Args:
        settings: Those of the result.
    """

    name: str

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def overview_lines(self) -> dict[str, str]:
        """Return the summary's labelled lines on how the estimates were made."""

    @abstractmethod
    def adjustment(self) -> Text:
        """Return all that each fitted model saw, besides the exposure."""

    @abstractmethod
    def methods_sentences(self) -> list[str]:
        """Return the sentences of a methods section that describe the estimator."""


class _WithLearners(EstimatorWords):
    """The words for an estimator that fits a learner to each role."""

    @abstractmethod
    def _fitting(self) -> list[str]:
        """Return the choices that were made in fitting, in brief."""

    def overview_lines(self) -> dict[str, str]:
        lines: dict[str, str] = {
            "Learners": joined("; ", [roles + f": {learner}" for learner, roles in self._roles_by_learner().items()]),
            "Fitting": joined("; ", [*self._fitting(), f"seed {self.settings.seed}"]),
        }
        if self.settings.features:
            lines["Adjusted for"] = self.adjustment()
        return lines

    def adjustment(self) -> Text:
        settings = self.settings
        recorded = settings.features or {
            role: settings.covariates.get(role, settings.covariates["event"]) for role in settings.learners
        }
        roles_by_features: dict[Text, list[str]] = {}
        for role, names in recorded.items():
            features = listed([self._feature_in_words(name) for name in names] or ["no covariates"])
            roles_by_features.setdefault(features, []).append(role_in_words(role))
        if len(roles_by_features) == 1:
            return next(iter(roles_by_features))
        return joined("; ", [features + " (" + listed(roles) + ")" for features, roles in roles_by_features.items()])

    def _feature_in_words(self, name: str) -> str:
        is_ours = name == "cluster size" and name not in covariate_names(self.settings)
        return Text("<cluster> size") if is_ours else name

    def _roles_by_learner(self) -> dict[str, Text]:
        roles: dict[str, list[str]] = {}
        for role, learner in self.settings.learners.items():
            words = "missing outcomes" if role == "missing" else role_in_words(role)
            roles.setdefault(learner_in_words(learner["name"]), []).append(words)
        return {learner: listed(shared) for learner, shared in roles.items()}

    def _models(self) -> Text:
        """Return a sentence on the learners and what they saw, without its full stop."""
        models = ["for " + roles + f" ({learner})" for learner, roles in self._roles_by_learner().items()]
        return Text(
            "The {noun} {models} used {features}",
            noun="models" if len(self.settings.learners) > 1 else "model",
            models=listed(models),
            features=self.adjustment(),
        )


class CrossFittingWords(_WithLearners):
    """The words for the cross-fitted estimator."""

    name = "cross-fitting"

    def _fitting(self) -> list[str]:
        settings = self.settings
        allocations = "exact sum"
        if settings.subsample:
            allocations = Text("{count} allocations a <cluster>", count=settings.subsample)
        folds = f"{settings.folds} folds, {counted(settings.splits, 'split')}"
        if settings.stacks:
            folds += ", tuned once" if settings.tuning == "once" else ", tuned in each fold"
        return [
            folds,
            f"{'bounded' if settings.bounded else 'unbounded'} {settings.weights} weights",
            allocations,
        ]

    def methods_sentences(self) -> list[str]:
        settings = self.settings
        estimator = Text(
            "We used {which} augmented inverse probability weighted estimator for clustered interference (Lee et al., "
            "2024), cross-fitted over {folds} folds of whole <clusters> (Chernozhukov et al., 2018)",
            which="the" if self._is_the_papers() else "an adaptation of the",
            folds=settings.folds,
        )
        if settings.splits > 1:
            estimator += f", and took medians over {counted(settings.splits, 'split')}"
        models = self._models()
        # Early releases recorded only the covariates' own names.
        if settings.peer_covariates and covariate_names(settings) and not settings.features:
            models += Text(", with their means among peers and the <cluster> size")
        sentences: list[str] = [estimator + ".", models + "."]
        if settings.stacks:
            where = "once, in one training set" if settings.tuning == "once" else "within each training set"
            sentences.append(f"The weights of the stacked models were chosen by cross-validation {where}.")
        if details := self._details():
            sentences.append(capital(listed(details)) + ".")
        return sentences

    def _is_the_papers(self) -> bool:
        settings = self.settings
        has_papers_average = settings.average == "clusters" and not settings.sample_weight and not settings.by
        has_papers_weights = settings.weights != "exposure" and not settings.design
        has_papers_data = outcome_words(settings).is_the_papers and exposure_words(settings).is_the_papers
        return has_papers_average and has_papers_weights and has_papers_data

    def _details(self) -> list[str]:
        settings = self.settings
        details: list[str] = []
        if settings.design:
            details.append(Text("<treatment> probabilities were known from the design"))
        if settings.weights == "exposure":
            details.append(Text("weights were of one's own <treatment> and the number of treated peers"))
        if settings.bounded:
            details.append("weights were scaled to a mean of 1")
        if settings.subsample:
            details.append(Text("{count} allocations were drawn for each <cluster>", count=settings.subsample))
        return details


class IpcwWords(_WithLearners):
    """The words for the parametric estimator that the paper compares with."""

    name = "parametric IPCW"

    def _fitting(self) -> list[str]:
        return ["all the data at once"]

    def methods_sentences(self) -> list[str]:
        return [
            "We used the parametric inverse probability of censoring weighted estimator (Chakladar et al., 2022).",
            self._models() + ".",
        ]


class SmallTrialWords(EstimatorWords):
    """The words for the regression that analyses a trial with few clusters."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.name = "regression of the clusters' means" if settings.named_arms else "regression for few clusters"

    @property
    def _working_model(self) -> dict[str, Any]:
        return self.settings.trial or {}

    def overview_lines(self) -> dict[str, str]:
        return {
            "Estimator": Text("regression of the <clusters>' means, with {variance}", variance=self._variance()),
            "Adjusted for": self.adjustment(),
        }

    def adjustment(self) -> Text:
        settings = self.settings
        used: list[str] = []
        for level in ("within", "between"):
            if names := self._working_model[level]:
                used.append(Text("{names} ({level} <clusters>)", names=listed(names), level=level))
        if "strata" in (settings.reading or {}):
            used.append("the strata")
        of_people = dict.fromkeys([*settings.covariates["event"], *settings.covariates["censoring"]])
        purpose = outcome_words(settings).unseen_outcomes
        if of_people and purpose:
            used.append(f"{listed(of_people)} (for {purpose})")
        adjustment = joined("; ", used or ["no covariates"])
        if unused := self._working_model["unused"]:
            template = "; not {names}, which did not improve prediction enough for so few <clusters>"
            adjustment += Text(template, names=listed(unused))
        return adjustment

    def methods_sentences(self) -> list[str]:
        return [
            outcome_words(self.settings).small_trial_step,
            Text(
                "We regressed the <clusters>' mean outcomes on their arms, adjusting for {names}.",
                names=self.adjustment(),
            ),
            f"We used {self._variance()} (Bell and McCaffrey, 2002).",
        ]

    def _variance(self) -> str:
        ends = self._working_model.get("degrees")
        if not self.settings.small_sample or not ends:
            return "the CR2 variance"
        degrees = " to ".join(dict.fromkeys(f"{end:.3g}" for end in ends))
        return f"the CR2 variance and {degrees} degrees of freedom"


_WORDS: dict[str, type[EstimatorWords]] = {"ipcw": IpcwWords, "small trial": SmallTrialWords}


def estimator_words(settings: Settings) -> EstimatorWords:
    """Return the words for the estimator that made a result."""
    return _WORDS.get(settings.method, CrossFittingWords)(settings)
