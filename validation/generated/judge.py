"""The verdict on one study.

Among thousands of studies some intervals miss widely by chance. So a wide miss only makes a row suspect. It is wrong if
it misses again in fresh data sets of the same kind, or if it lies beyond anything that chance could give.
"""

import contextlib
import io
import re
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

import npsaci_r as nps
from validation.generated import features, views
from validation.generated.claims import Said, false_sentences
from validation.generated.outcomes import TAUS
from validation.generated.scores import TABLE, Scores, has_interval, null_test_scores, scores_of
from validation.generated.study import Choices, Study, mentions

RIGHT = "right"
NO_INTERVAL = "no interval"
TOLD = "told"
REFUSED = "refused by name"
SILENT_WRONG = "SILENT WRONG"
FALSE_SENTENCE = "FALSE SENTENCE"
CRASH = "CRASH"
UNTOLD = "UNTOLD"  # no number is wrong, but a message that is owed is missing, or a refusal names nothing
FALSE_ALARM = "false alarm"
FAILURES = (CRASH, SILENT_WRONG, FALSE_SENTENCE, UNTOLD)

MISS = 1.96
_SUSPECT = 3.29  # outside the 99.9% interval
_BEYOND_CHANCE = 6.0
_FRESH_DRAWS = 10
_CONFIRMING_MISSES = 5  # of the fresh draws; a sound 95% interval does that in under 1 of 10,000 tries
_CONFIRMING_SCORE = 3.7  # their mean score, in its standard errors; likewise
_FEW_CASES = 10
_ENOUGH_FOR_CROSS_FITTING = 100  # clusters
_STRONG_CONFOUNDING = 0.6  # a standard deviation of the log odds of treatment
_SAME_ESTIMATE = 0.01  # standard errors

# Warnings that the data hold little information. They accuse no column, and are true of a thin study.
_THIN_DATA = re.compile(
    r"few clusters|An arm has only|is tiny|(Only [\d,]+|No) (\w+ )?(people|person)|As few as|support|[Pp]ositivity"
    r"|outside \[0, 1\]|across splits|held-out|censoring survival|few events|clump"
    r"|probability that the outcome is observed"
)

Estimator = Callable[..., nps.Result]


@dataclass
class Verdict:
    """What became of one study.

    Args:
        seed: The study's seed.
        choices: Its levels, other than first ones.
        answer: Right, no interval, told or refused, unless it is a silent wrong number or the fit crashed.
        faults: By kind, a line for each failure or false alarm.
        is_clean: It has no affliction.
        message: The error, or the warning that told.
        scores: For each kind of estimate, the mean of its rows' scores. Empty where a warning excuses them.
        intervals: How many rows of the table have a scored interval.
        misses: How many of those miss the truth.
        outputs: The names of the outputs that were made.
        seconds: Its CPU time.
    """

    seed: int
    choices: Choices
    answer: str = RIGHT
    faults: dict[str, list[str]] = field(default_factory=dict)
    is_clean: bool = True
    message: str = ""
    scores: dict[str, float] = field(default_factory=dict)
    intervals: int = 0
    misses: int = 0
    outputs: list[str] = field(default_factory=list)
    seconds: float = 0.0

    def add(self, kind: str, *lines: str) -> None:
        """Record faults of one kind."""
        if lines:
            self.faults.setdefault(kind, []).extend(lines)

    @property
    def failures(self) -> list[str]:
        """The kinds of failure that it has, gravest first. A false alarm is not one, since tests have a level."""
        return [kind for kind in FAILURES if kind in self.faults]


@contextlib.contextmanager
def _quietly() -> Iterator[list[warnings.WarningMessage]]:
    with (
        warnings.catch_warnings(record=True) as caught,
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        warnings.simplefilter("always")
        yield caught


def judge(choices: Choices, seed: int, drawing: str = "share", estimate: Estimator = nps.estimate) -> Verdict:
    """Build a study, analyse it, and return the verdict.

    Args:
        choices: The level of each feature.
        seed: Seeds the data and the fit.
        drawing: How many of the figures, the report and the saved file to make: "none", "share" or "all".
        estimate: The estimator, which tests replace by a faulty one.
    """
    started = time.process_time()
    study = features.build(choices, seed)
    verdict = Verdict(seed, features.departures(study.choices), is_clean=not features.afflictions(study.choices))
    with _quietly() as caught:
        try:
            result = estimate(study.frame(), **study.options)
        except nps.NpsaciError as error:
            _judge_refusal(study, str(error), verdict)
        except Exception as error:
            verdict.answer = CRASH
            verdict.add(CRASH, f"estimate: {views.described(error)}")
        else:
            _judge_result(study, result, verdict, drawing, estimate)
    strays = [warning for warning in caught if not issubclass(warning.category, nps.NpsaciWarning | ResourceWarning)]
    lines = (f"a library's {stray.category.__name__}: {stray.message} ({stray.filename})" for stray in strays)
    verdict.add(CRASH, *dict.fromkeys(lines))
    verdict.seconds = time.process_time() - started
    return verdict


def _told(study: Study, messages: list[str]) -> dict[str, str]:
    """Return the message that tells of each affliction, for those that have one."""
    return {
        feature: message
        for feature, cause in features.afflictions(study.choices).items()
        for message in messages
        if cause.is_told_by(message, study)
    }


def _is_excused(study: Study, result: nps.Result) -> bool:
    afflictions = features.afflictions(study.choices)
    return any(afflictions[feature].excuses for feature in _told(study, result.diagnostics.warnings))


def _is_thin(study: Study, result: nps.Result) -> bool:
    """Return whether a level, few clusters, strong confounding or few cases leave little information."""
    if any(level.is_thin for level in features.levels_of(study.choices).values()):
        return True
    if result.settings["method"] != "small trial" and study.cluster_count < _ENOUGH_FOR_CROSS_FITTING:
        return True
    if "design" not in study.options and study.log_odds_of_treatment.std() > _STRONG_CONFOUNDING:
        return True
    if not hasattr(study, "is_case"):
        return False
    cell = 4 * study.group + 2 * study.eligible + study.assigned
    is_early_case = study.is_case
    if "time" in study.options:
        is_early_case = study.is_case & (study.event_day <= TAUS[0])
    counts = [np.bincount(cell, study.observed & kind)[np.unique(cell)] for kind in (is_early_case, ~study.is_case)]
    return bool(np.min(counts) < _FEW_CASES)


def _judge_refusal(study: Study, message: str, verdict: Verdict) -> None:
    verdict.message = message
    verdict.answer = TOLD if _told(study, [message]) else REFUSED
    if features.is_a_stated_limit(study.choices, message):
        return
    names = [*study.frame().columns, *study.options, "Network", "Nearby"]
    if verdict.answer == REFUSED and not any(mentions(message, name) for name in names):
        verdict.add(UNTOLD, f"the refusal names no column or option: {message}")
    if verdict.is_clean:
        verdict.add(FALSE_ALARM, f"refused: {message}")


def _judge_result(study: Study, result: nps.Result, verdict: Verdict, drawing: str, estimate: Estimator) -> None:
    outputs = views.scored_views(result)
    views.every_view(study, result, outputs)
    views.drawings(study, result, outputs, drawing, verdict.seed)
    verdict.add(CRASH, *outputs.crashes)
    verdict.outputs = list(outputs.views)
    _judge_warnings(study, result, verdict)

    if _is_excused(study, result):
        verdict.answer = TOLD
        _judge_once_mended(study, result, verdict, estimate)
        return
    scores = _unexcused_scores(study, result, outputs)
    wrong = _wrong_rows(study, scores, verdict.seed, estimate)
    verdict.add(SILENT_WRONG, *wrong, *_changes_from_spelling(study, result, verdict.seed, estimate))
    verdict.add(SILENT_WRONG, *_missing_numbers(study, result))
    if study.is_answerable:
        verdict.add(FALSE_SENTENCE, *false_sentences(Said(study, result, outputs.views)))
        _record_scores(scores, verdict)
    if SILENT_WRONG in verdict.faults:
        verdict.answer = SILENT_WRONG
    elif _told(study, result.diagnostics.warnings) or _has_few_events(study, result):
        verdict.answer = TOLD
    elif not has_interval(result.table).any():
        verdict.answer = NO_INTERVAL


def _judge_warnings(study: Study, result: nps.Result, verdict: Verdict) -> None:
    messages = [str(message) for message in result.diagnostics.warnings]
    told = _told(study, messages)
    verdict.message = " | ".join(told.values() or messages)
    for feature, cause in features.afflictions(study.choices).items():
        if cause.is_owed and feature not in told and not _is_excused(study, result):
            verdict.add(UNTOLD, f"{feature}: no warning names the column, the cause and the remedy")
    # The comparison with the unadjusted estimate needs the fit, which `check_data` does not make.
    if before_the_fit := {feature for feature, message in told.items() if "unadjusted()" not in message}:
        unchecked = before_the_fit - _told(study, _said_by_check(study)).keys()
        verdict.add(UNTOLD, *(f"{feature}: check_data does not say it" for feature in unchecked))
    if verdict.is_clean:
        alarms = [message for message in messages if not (_is_thin(study, result) and _THIN_DATA.search(message))]
        verdict.add(FALSE_ALARM, *alarms)


def _said_by_check(study: Study) -> list[str]:
    try:
        return list(nps.check_data(study.frame(), **study.options).notices)
    except nps.NpsaciError as error:
        return [str(error)]


def _judge_once_mended(study: Study, result: nps.Result, verdict: Verdict, estimate: Estimator) -> None:
    """Mend what was told and judge again, so that a warning of one affliction does not excuse another."""
    mended = features.without(study.choices, *_told(study, result.diagnostics.warnings))
    if features.afflictions(mended):
        again = judge(mended, verdict.seed, "none", estimate)
        for kind in again.failures:
            verdict.add(kind, *again.faults[kind])
        if SILENT_WRONG in again.faults:
            verdict.answer = SILENT_WRONG


def _missing_numbers(study: Study, result: nps.Result) -> Iterator[str]:
    """Without an affliction, every supported row has a finite estimate, and an unsupported one has no interval."""
    rows = result.table.merge(result.support[result.support.columns.difference(["reason"])])
    if not study.options.get("extrapolate") and rows.loc[~rows["supported"], "se"].notna().any():
        yield "an unsupported row has a standard error"
    is_blank = ~np.isfinite(rows.loc[rows["supported"], ["est", "se"]]).all(axis=None)
    if is_blank and not result.diagnostics.warnings:
        yield "a supported row has no estimate or no standard error, and no warning says why"


def _changes_from_spelling(study: Study, result: nps.Result, seed: int, estimate: Estimator) -> Iterator[str]:
    """Hold the table against that of the same study, plainly written."""
    spellings = [feature for feature, level in features.levels_of(study.choices).items() if level.is_spelling]
    plain = features.without(study.choices, *spellings)
    if not spellings or len(features.departures(plain)) + len(spellings) < len(features.departures(study.choices)):
        return
    twin = features.build(plain, seed)
    try:
        expected = estimate(twin.frame(), **twin.options).table
    except nps.NpsaciError:
        return
    if len(expected) != len(result.table):
        yield f"the table has other rows when {' and '.join(spellings)} are plainly written"
        return
    shift = ((result.table["est"] - expected["est"]).abs() / expected["se"].where(expected["se"] > 0)).max()
    if shift > _SAME_ESTIMATE:
        yield f"estimates move by {shift:.2f} standard errors when {' and '.join(spellings)} are plainly written"


def _fresh_scores(study: Study, seed: int, draw: int, estimate: Estimator, with_tests: bool) -> Scores:
    fresh = features.build(study.choices, seed, draw)
    try:
        result = estimate(fresh.frame(), **fresh.options)
    except nps.NpsaciError:
        return {}
    if _is_excused(fresh, result):
        return {}
    outputs = views.scored_views(result)
    if with_tests:
        outputs.ask("randomization_test", result.randomization_test)
    return _unexcused_scores(fresh, result, outputs)


def _has_few_events(study: Study, result: nps.Result) -> bool:
    return any(features.FEW_EVENTS.is_told_by(message, study) for message in result.diagnostics.warnings)


def _unexcused_scores(study: Study, result: nps.Result, outputs: views.Outputs) -> Scores:
    scores = scores_of(study, result, outputs.views)
    if _has_few_events(study, result):
        scores = {(view, row): score for (view, row), score in scores.items() if row.outcome == "Risk"}
    return scores | null_test_scores(study, result, outputs.views)


def _wrong_rows(study: Study, scores: Scores, seed: int, estimate: Estimator) -> list[str]:
    """Return a line for the row that is most clearly wrong, if any is."""
    suspects = sorted((key for key in scores if abs(scores[key]) > _SUSPECT), key=lambda key: -abs(scores[key]))
    for view, row in suspects:
        if view == TABLE and abs(scores[view, row]) > _BEYOND_CHANCE:
            return [f"{view}, {row}: a score of {scores[view, row]:.1f}"]

    fresh: dict[tuple, list[float]] = {key: [] for key in suspects}
    for draw in range(1, _FRESH_DRAWS + 1):
        if not fresh:
            break
        with_tests = any(view == "randomisation test" for view, _ in fresh)
        again = _fresh_scores(study, seed, draw, estimate, with_tests)
        for key in [key for key in fresh if key in again]:
            fresh[key].append(again[key] * np.sign(scores[key]))
            misses = int((np.abs(fresh[key]) > MISS).sum())
            is_signed = key[0] != "randomisation test"
            pooled = is_signed * np.clip(fresh[key], -_SUSPECT, _SUSPECT).sum() / np.sqrt(len(fresh[key]))
            if misses >= _CONFIRMING_MISSES or pooled > _CONFIRMING_SCORE:
                listed = ", ".join(f"{score:.1f}" for score in fresh[key])
                return [f"{key[0]}, {key[1]}: a score of {scores[key]:.1f}, and then {listed} in that direction"]
            if len(fresh[key]) >= 3 and misses == 0 and pooled < 1:
                del fresh[key]
    return []


def _record_scores(scores: Scores, verdict: Verdict) -> None:
    """Keep one number for each kind of estimate, since the rows of one study are not independent."""
    by_kind = defaultdict(list)
    for (view, row), score in scores.items():
        if view in (TABLE, "complier effects", "unadjusted", "trend") or view.startswith("differences"):
            words = [row.estimand, row.among.replace("eligible", "", row.among == "eligible"), view.split()[0]]
            by_kind[" ".join(word for word in words if word and word != TABLE)].append(score)
    verdict.scores = {kind: round(float(np.mean(values)), 3) for kind, values in by_kind.items()}
    in_table = np.abs([score for (view, _), score in scores.items() if view == TABLE])
    verdict.intervals = len(in_table)
    verdict.misses = int((in_table > MISS).sum())
