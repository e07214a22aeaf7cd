"""A draft of a paper's methods paragraph, from the settings, and the works that it cites."""

from collections.abc import Iterator

from npsaci_r.data.description import dropped_count, landmark_in_words
from npsaci_r.presentation.parts import Part
from npsaci_r.presentation.words import study
from npsaci_r.presentation.words.measure import cause_of
from npsaci_r.presentation.words.numbers import brief, capital, counted, joined, phrase
from npsaci_r.results.settings import Settings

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
    "Tchetgen Tchetgen and VanderWeele, 2012": "Tchetgen Tchetgen EJ, VanderWeele TJ (2012). On causal inference in "
    "the presence of interference. Statistical Methods in Medical Research 21(1), 55-75.",
    "Zou and Donner, 2008": "Zou GY, Donner A (2008). Construction of confidence limits about effect measures: a "
    "general approach. Statistics in Medicine 27(10), 1693-1702.",
}
_POLICY_SOURCES = {
    "TypeB": "Tchetgen Tchetgen and VanderWeele, 2012",
    "TPB": "Lee, Zeng and Hudgens, 2025",
    "CIPS": "Lee, Zeng and Hudgens, 2025",
    "PPSS": "Papadogeorgou et al., 2019; Barkley et al., 2020",
}
_EFFECTS = {"de": "direct", "se_0": "spillover", "se_1": "spillover", "oe": "overall"}


def methods(parts: list[Part]) -> str:
    settings = parts[0].result.settings
    assessed, estimates = "support" in parts[0].result._tables, parts[0].whole._estimates
    few_events = "rarity" in estimates and (estimates["rarity"] > 0).any()
    return phrase(*_question(parts), *_estimator(settings), *_inference(settings, assessed, few_events))


def references(paragraph: str) -> list[str]:
    return [reference for citation, reference in _REFERENCES.items() if citation in paragraph]


def _question(parts: list[Part]) -> Iterator[str]:
    settings = parts[0].result.settings
    data, design = settings.data, study.design(settings)
    yield f"We analysed {data['people']:,} people in {data['clusters']:,} clusters{f', from {design}' * bool(design)}."
    yield from _data(settings)
    outcomes = joined(dict.fromkeys(f"the {_outcome(part)}" for part in parts))
    supported = {name for part in parts for name in part.support["estimand"][part.support["supported"]]}
    effects = joined(dict.fromkeys([kind for name, kind in _EFFECTS.items() if name in supported] or ["the"]))
    yield (
        f"We estimated {effects} effects (Hudgens and Halloran, 2008) of "
        f"treatment ({settings.columns['treatment']}) on {outcomes}, allowing interference within clusters only."
    )
    if settings.competing_values:
        yield f"Other causes than {cause_of(settings)} were competing risks, not censoring."
    yield from dict.fromkeys(_policy(part) for part in parts)
    by = f", and were estimated within each value of {settings.by} from one fit" * bool(settings.by)
    yield f"Averages are {study.average(settings)}{by}."


def _data(settings: Settings) -> Iterator[str]:
    reading = settings.reading or {}
    if strata := reading.get("strata"):
        yield f"Randomisation was within {strata['count']:,} strata ({strata['column']})."
    if flow := reading.get("flow"):
        yield (
            f"This is a landmark analysis at {landmark_in_words(reading)}. We left out {flow['events_before']:,} "
            f"people who had had the event by then and {flow['left_before']:,} who had left, and classed the rest by "
            "their treatment then."
        )
    if eligible := reading.get("eligible"):
        yield f"Only {eligible['count']:,} people were eligible for treatment, and treated shares are of them."
    if peers := reading.get("peers"):
        yield f"A person's peers were {peers['rule']}, within their cluster."
    if reading and (dropped := dropped_count(reading)):
        yield f"We left out {dropped:,} {'people' if dropped > 1 else 'person'} with a missing value."
    if any(each["imputed"] for each in reading.get("covariates", {}).values()):
        yield "A missing covariate was given its mean."
    if missing := reading.get("unobserved"):
        yield (
            f"The {missing:,} missing outcomes were taken to be missing at random, and adjusted for by a doubly robust "
            "combination of an outcome model and inverse probability weights."
        )
    if settings.pooling:
        yield f"We pooled {settings.pooling['imputations']} imputations by Rubin's rules (Barnard and Rubin, 1999)."


def _outcome(part: Part) -> str:
    measure, taus = part.measure, part.taus
    if len(taus) == 1:
        return measure.at(taus[0])
    span = phrase(f"from {brief(taus[0])} to {brief(taus[-1])}", part.time_unit)
    return f"{measure.noun} {measure.horizon} each of {len(taus)} times {span}"


def _policy(part: Part) -> str:
    terms, thetas = part.terms, part.thetas
    if terms.arms:
        names = terms.arm_shares
        reference = f", with {terms.condition(terms.reference).removeprefix('in ')} as the reference" * (
            len(terms.arms) > 1
        )
        which = f"the trial's arms, {joined(names)}," if names else "the treated and untreated"
        return f"We compared {which} as assigned{reference}."
    values = joined(map(brief, thetas))
    values = values if len(thetas) <= 5 else f"{len(thetas)} values from {brief(thetas[0])} to {brief(thetas[-1])}"
    source = f" ({_POLICY_SOURCES[terms.kind]})" if terms.kind in _POLICY_SOURCES else ""
    meaning = terms.meaning[:-1] or f"{capital(terms.in_words)} is of our own design"
    return f"{meaning}{source}; we set {terms.symbol} to {values}, with {brief(terms.reference)} as the reference."


def _estimator(settings: Settings) -> Iterator[str]:
    if settings.trial:
        yield (
            ""
            if settings.response
            else "Censored times were first replaced by pseudo-values from proportional hazards models."
        )
        yield (
            f"We regressed the clusters' mean outcomes on their arms, adjusting for {study.adjustment(settings)}. "
            f"We used the CR2 variance{study.degrees(settings)} (Bell and McCaffrey, 2002)."
        )
        return
    models = joined(f"for {roles} ({name})" for roles, name in study.learners(settings).items())
    plural = "s" * (len(settings.learners) > 1)
    peers = settings.peer_covariates and study.covariates(settings) and not settings.features
    fitted = f"The model{plural} {models} used {study.adjustment(settings)}"
    if settings.method == "ipcw":
        yield "We used the parametric inverse probability of censoring weighted estimator (Chakladar et al., 2022)."
        yield f"{fitted}."
        return
    adapted = any(
        settings.get(name) for name in ("response", "design", "competing_values", "sample_weight", "by", "eligible")
    )
    adapted = adapted or settings.average == "people" or settings.weights == "exposure"
    yield (
        f"We used {'an adaptation of ' * adapted}the augmented inverse probability weighted estimator for clustered "
        f"interference (Lee et al., 2024), cross-fitted over {settings.folds} folds of whole clusters "
        "(Chernozhukov et al., 2018)"
        + f", and took medians over {counted(settings.splits, 'split')}" * (settings.splits > 1)
        + "."
    )
    yield f"{fitted}{', with their means among peers and the cluster size' * bool(peers)}."
    details = ["treatment probabilities were known from the design"] * bool(settings.design)
    details += ["weights were of one's own treatment and the number of treated peers"] * (
        settings.weights == "exposure"
    )
    details += ["weights were scaled to a mean of 1"] * settings.bounded
    details += [f"{settings.subsample} allocations were drawn for each cluster"] * bool(settings.subsample)
    if details:
        yield f"{capital(joined(details))}."


def _inference(settings: Settings, support_was_assessed: bool, few_events: bool) -> Iterator[str]:
    yield (
        f"The {100 * settings.level:g}% confidence intervals treat clusters as independent"
        f"{', and have a small-sample correction' * settings.small_sample}; bands that hold for all "
        f"{study.bands(settings)} at once come from {settings.bootstrap:,} multiplier bootstrap draws."
    )
    if few_events:
        yield (
            "Where events were few, risks have Jeffreys intervals at an effective sample size (Korn and Graubard, "
            "1998), which were combined for differences and ratios by variance estimates recovery (Zou and Donner, "
            "2008)."
        )
    if settings.uptake:
        yield "Complier effects are ratios of the effects on the outcome and on uptake, with Fieller's intervals."
    if support_was_assessed:
        given = (
            "its confidence interval rests on extrapolation"
            if settings.extrapolate
            else "no confidence interval is reported"
        )
        yield f"Where the data lack the exposures that an estimate needs, {given}."
    if settings.confounding:
        yield (
            "To gauge unmeasured confounding, we let people's own uptake and their cluster's level of uptake "
            "each multiply the mean outcome, and sought the ratios nearest 1 at which each effect, or its limit, is 0."
        )
    yield f"We used npsaci_r {settings.versions['npsaci_r']}, with seed {settings.seed}."
