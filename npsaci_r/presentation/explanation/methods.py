"""A draft of a paper's methods paragraph, from the settings, and the works that it cites."""

from collections.abc import Iterator

import pandas as pd

from npsaci_r.data.description import dropped_count, landmark_in_words
from npsaci_r.inference.few_events import Risks
from npsaci_r.presentation import trends
from npsaci_r.presentation.parts import Part
from npsaci_r.presentation.words import study
from npsaci_r.presentation.words.estimator import estimator_words
from npsaci_r.presentation.words.exposure import exposure_words
from npsaci_r.presentation.words.numbers import brief, counted, listed, phrase
from npsaci_r.results.settings import Settings
from npsaci_r.text import Text

_REFERENCES = {
    "Barkley et al., 2020": "Barkley BG, Hudgens MG, Clemens JD, Ali M, Emch ME (2020). Causal inference from "
    "observational studies with clustered interference, with application to a cholera vaccine study. Annals of "
    "Applied Statistics 14(3), 1432-1448.",
    "Barnard and Rubin, 1999": "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with multiple imputation. "
    "Biometrika 86(4), 948-955.",
    "Bell and McCaffrey, 2002": "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear regression "
    "with multi-stage samples. Survey Methodology 28(2), 169-181.",
    "Chakladar et al., 2022": "Chakladar S, Rosin S, Hudgens MG, Halloran ME, Clemens JD, Ali M, Emch ME (2022). "
    "Inverse probability weighted estimators of vaccine effects accommodating partial interference and censoring. "
    "Biometrics 78(2), 777-788.",
    "Chernozhukov et al., 2018": "Chernozhukov V, Chetverikov D, Demirer M, Duflo E, Hansen C, Newey W, Robins J "
    "(2018). Double/debiased machine learning for treatment and structural parameters. The Econometrics Journal "
    "21(1), C1-C68.",
    "Hudgens and Halloran, 2008": "Hudgens MG, Halloran ME (2008). Toward causal inference with interference. "
    "Journal of the American Statistical Association 103(482), 832-842.",
    "Korn and Graubard, 1998": "Korn EL, Graubard BI (1998). Confidence intervals for proportions with small expected "
    "number of positive counts estimated from survey data. Survey Methodology 24(2), 193-201.",
    "Lee et al., 2024": "Lee C, Zeng D, Emch M, Clemens JD, Hudgens MG (2024). Nonparametric causal survival "
    "analysis with clustered interference. arXiv:2409.13190.",
    "Lee, Zeng and Hudgens, 2025": "Lee C, Zeng D, Hudgens MG (2025). Efficient nonparametric estimation of "
    "stochastic policy effects with clustered interference. Journal of the American Statistical Association "
    "120(549), 382-394.",
    "Papadogeorgou et al., 2019": "Papadogeorgou G, Mealli F, Zigler CM (2019). Causal inference with interfering "
    "units for cluster and population level treatment allocation programs. Biometrics 75(3), 778-787.",
    "Sidak, 1967": "Sidak Z (1967). Rectangular confidence regions for the means of multivariate normal distributions. "
    "Journal of the American Statistical Association 62(318), 626-633.",
    "Tchetgen Tchetgen and VanderWeele, 2012": "Tchetgen Tchetgen EJ, VanderWeele TJ (2012). On causal inference in "
    "the presence of interference. Statistical Methods in Medical Research 21(1), 55-75.",
    "Zou and Donner, 2008": "Zou GY, Donner A (2008). Construction of confidence limits about effect measures: a "
    "general approach. Statistics in Medicine 27(10), 1693-1702.",
}
_EFFECTS = {"de": "direct", "se_0": "spillover", "se_1": "spillover", "oe": "overall"}


def methods(parts: list[Part], trend: bool | None = None) -> Text:
    """Return the paragraph: the data, the question, the estimator and the confidence intervals."""
    settings = parts[0].settings
    return phrase(
        *_data(settings),
        *_question(parts),
        trends.methods_sentence(parts, trend),
        *estimator_words(settings).methods_sentences(),
        *_inference(parts[0]),
    )


def references(paragraph: str) -> list[str]:
    """Return the works that a paragraph cites."""
    return [reference for citation, reference in _REFERENCES.items() if citation in paragraph]


def _data(settings: Settings) -> Iterator[str]:
    reading = settings.reading or {}
    yield study.analysed(settings)
    if strata := reading.get("strata"):
        yield f"Randomisation was within {strata['count']:,} strata ({strata['column']})."
    if flow := reading.get("flow"):
        yield Text(
            "This is a landmark analysis at {when}. We left out {events_before:,} {events_before:person|people} who "
            "had had the event by then and {left_before:,} who had left, and classed the rest by their <treatment> "
            "then.",
            when=landmark_in_words(reading),
            **flow,
        )
    yield from exposure_words(settings).methods_sentences()
    if others := reading.get("not_at_risk"):
        yield f"Another {counted(others['count'], 'person', 'people')} who were not at risk counted only as peers."
    if reading and (dropped := dropped_count(reading)):
        yield f"We left out {counted(dropped, 'person', 'people')} with a missing value."
    if any(covariate["imputed"] for covariate in reading.get("covariates", {}).values()):
        yield "A missing covariate was given its mean."
    if unobserved := reading.get("unobserved"):
        yield (
            f"The {unobserved:,} missing outcomes were taken to be missing at random, and adjusted for by a doubly "
            "robust combination of an outcome model and inverse probability weights."
        )
    if unmatched := sum(arm["incomplete_stratum"] for arm in settings.attrition or []):
        yield f"We left out {counted(unmatched, 'person', 'people')} in strata that lacked an arm."
    if settings.pooling:
        yield f"We pooled {settings.pooling['imputations']} imputations by Rubin's rules (Barnard and Rubin, 1999)."


def _question(parts: list[Part]) -> Iterator[str]:
    settings = parts[0].settings
    supported = {estimand for part in parts for estimand in part.support["estimand"][part.support["supported"]]}
    kinds = dict.fromkeys(kind for estimand, kind in _EFFECTS.items() if estimand in supported)
    yield Text(
        "We estimated {kinds} effects (Hudgens and Halloran, 2008) of <treatment> ({column}) on {outcomes}, allowing "
        "interference {reach}.",
        kinds=listed(kinds or ["the"]),
        column=settings.columns["treatment"],
        outcomes=listed(dict.fromkeys(f"the {_outcome(part)}" for part in parts)),
        reach=exposure_words(settings).reach,
    )
    yield from parts[0].outcome_words.methods_sentences()
    yield from dict.fromkeys(part.terms.methods_sentence(part.thetas) for part in parts)
    averages = "Averages are " + study.average(settings)
    if settings.by:
        averages += f", and were estimated within each value of {settings.by} from one fit"
    yield averages + "."


def _outcome(part: Part) -> str:
    measure = part.measure
    taus = part.taus
    if len(taus) == 1:
        return measure.at(taus[0])
    times = phrase(f"from {brief(taus[0])} to {brief(taus[-1])}", part.time_unit)
    return f"{measure.noun} {measure.horizon} each of {len(taus)} times {times}"


def _inference(part: Part) -> Iterator[str]:
    settings = part.settings
    intervals = Text("The {level} confidence intervals treat <clusters> as independent", level=part.level)
    if settings.small_sample:
        intervals += ", and have a small-sample correction"
    if part.terms.names_arms:
        yield intervals + "."
    else:
        yield intervals + (
            f"; bands that hold for all {part.outcome_words.bands} at once come from {settings.bootstrap:,} multiplier "
            "bootstrap draws."
        )
    estimates = part.whole._estimates
    if "rarity" in estimates and (estimates["rarity"] > 0).any():
        is_rate = estimates[estimates["rarity"] > 0].get("is_rate", pd.Series([0])) == 1
        means = listed(name for name, has in {"risks": ~is_rate, "rates": is_rate}.items() if has.any())
        yield (
            f"Where events were few, {means} have Jeffreys intervals at an effective sample size (Korn and Graubard, "
            "1998), which were combined for differences and ratios by variance estimates recovery (Zou and Donner, "
            "2008)."
        )
    risks = Risks.from_table(estimates)
    if risks is not None and risks.heeds_welch.any():
        where = (
            "For rate differences" if (risks.is_rate[risks.heeds_welch] == 1).all() else "Where the outcome was rare"
        )
        yield f"{where}, no comparison of arms was given narrower limits than those of Welch's t."
    if settings.uptake:
        yield "Complier effects are ratios of the effects on the outcome and on uptake, with Fieller's intervals."
    if "support" in part.result._tables:
        consequence = "no confidence interval is reported"
        if settings.extrapolate:
            consequence = "its confidence interval rests on extrapolation"
        yield f"Where the data lack the exposures that an estimate needs, {consequence}."
    if settings.confounding:
        yield Text(
            "To gauge unmeasured confounding, we let people's own uptake and their <cluster>'s level of uptake each "
            "multiply the mean outcome, and sought the ratios nearest 1 at which each effect, or its limit, is 0."
        )
    yield f"We used npsaci_r {settings.versions['npsaci_r']}, with seed {settings.seed}."
