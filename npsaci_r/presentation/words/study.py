"""The study and the analysis, as labelled lines."""

from npsaci_r.data.description import opening_lines
from npsaci_r.presentation.words.estimator import covariate_names, estimator_words
from npsaci_r.presentation.words.labels import LabelledWording
from npsaci_r.presentation.words.numbers import phrase
from npsaci_r.presentation.words.outcome import outcome_words
from npsaci_r.presentation.words.terms import design_of, policy_terms
from npsaci_r.results.settings import Settings
from npsaci_r.text import Text

# Each follows the article "a".
_DESIGNS = {
    "Bernoulli": Text("trial that randomised each person independently, with a known probability"),
    "Blocked": Text("trial that randomised a fixed number of people in each <cluster>"),
    "ClusterRandomized": Text("cluster-randomised trial"),
    "TwoStage": Text("two-stage trial that randomised <clusters> to arms, and then people to <treatment>"),
}


def title(settings: Settings) -> str:
    """Return the first line of a summary."""
    return f"Causal {outcome_words(settings).analysis} with clustered interference ({estimator_words(settings).name})"


def overview(settings: Settings) -> dict[str, str]:
    """Return what was read and how it was analysed, as finished words by their labels."""
    lines = dict(opening_lines(settings.reading) or _counts(settings))
    if settings.reading and settings.reading["people"] != settings.data["people"]:
        lines["Analysed"] = Text("{people:,} people in {clusters:,} <clusters>", **settings.data)
    lines["Design"] = design(settings) or "not randomised, or not stated"
    if strata := (settings.reading or {}).get("strata"):
        lines["Design"] += f", within {strata['count']:,} strata ({strata['column']})"
    if arms := _arms(settings):
        lines["Arms"] = ", ".join(arms)
    lines["Average"] = average(settings)
    lines |= estimator_words(settings).overview_lines()
    if pooling := settings.pooling:
        lines["Imputations"] = f"{pooling['imputations']}, pooled by Rubin's rules; the counts above are of the first"
        if (largest := pooling["largest_missing_information"]) is not None:
            lines["Imputations"] += f"; the fraction of missing information is at most {largest:.2f}"
    wording = LabelledWording(settings)
    return {label: wording.show(text) for label, text in lines.items()}


def _counts(settings: Settings) -> dict[str, str]:
    """Return the opening lines of a result that was saved before readings were recorded."""
    template = (
        "{people:,} in {clusters:,} <clusters> of size {smallest_cluster:,} to {largest_cluster:,}; {treated:,} "
        "treated, {events:,} events"
    )
    return {"People": Text(template, **settings.data), "Covariates": ", ".join(covariate_names(settings)) or "none"}


def design(settings: Settings) -> str:
    """Return the kind of trial, to follow the article "a", or "" for an observational study."""
    if not settings.design:
        return ""
    return _DESIGNS.get(design_of(settings), "randomised trial")


def _arms(settings: Settings) -> list[str]:
    return max((policy_terms(settings, name).arm_shares for name in settings.policies), key=len)


def average(settings: Settings) -> Text:
    """Return how people were averaged, as in "over clusters, which all count alike"."""
    weight = settings.sample_weight
    if settings.average == "people":
        template = "over people, weighted by {weight}" if weight else "over people, who all count alike"
    elif weight:
        template = "over <clusters>, with each person's share weighted by {weight}"
    else:
        template = "over <clusters>, which all count alike"
    return Text(template, weight=weight)


def analysed(settings: Settings, who: str = "") -> Text:
    """Return the sentence that says how many were analysed, and from what kind of study. `who` narrows them."""
    sentence = phrase(Text("We analysed {people:,} people in {clusters:,} <clusters>", **settings.data), who)
    if settings.design:
        sentence += ", from a " + design(settings)
    return sentence + "."
