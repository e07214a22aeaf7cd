"""From the command line's words to policies, outcomes, learners and columns."""

import csv
import functools
import re
import runpy
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from npsaci_r.data.peers import Among, Nearby, Network, Sharing
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.designs.trial_designs import Bernoulli, Blocked, ClusterRandomized, TwoStage
from npsaci_r.messages import InputError, require_choice, suggestion
from npsaci_r.outcomes import RMST, MeanTime, Rate, Risk
from npsaci_r.policies.cips import CIPS
from npsaci_r.policies.ppss import PPSS
from npsaci_r.policies.target_coverage import TargetCoverage
from npsaci_r.policies.tpb import TPB
from npsaci_r.policies.type_b import AllOrNone, TypeB
from npsaci_r.study.arguments import MAX_GRID_SIDE
from npsaci_r.study.confounding import Confounding

_INDEXED_POLICIES: dict[str, Callable[..., Any]] = {
    "typeb": TypeB,
    "target-coverage": TargetCoverage,
    "tpb": TPB,
    "cips": CIPS,
    "ppss": PPSS,
    "ppss-coverage": functools.partial(PPSS, index="coverage"),
}
_DESIGNS = {
    "blocked": "blocked",
    "cluster-randomized": "cluster-randomized",
    "two-stage": "two-stage:ARM_COLUMN",
    "bernoulli": "bernoulli:PROBABILITY or bernoulli:COLUMN",
}
_PEERS = {
    "network": "FILE",
    "directed-network": "FILE",
    "undirected-network": "FILE",
    "nearby": "X,Y:DISTANCE",
    "nearby-degrees": "LONGITUDE,LATITUDE:METRES",
    "sharing": "COLUMN",
    "among": "COLUMN",
}
_TIMED_OUTCOMES: dict[str, Callable[..., Any]] = {"risk": Risk, "rate": Rate, "rmst": RMST}


def column_names(lists: Sequence[str], known: Collection[str]) -> list[str]:
    """Names separated by commas. A name that holds a comma is given on its own, or in double quotes."""
    rows = ([text] if text in known else next(csv.reader([text], skipinitialspace=True), []) for text in lists)
    return [name if name in known else name.strip() for row in rows for name in row if name.strip()]


def numbers(flag: str, text: str) -> list[float]:
    """Numbers and FROM:TO:STEP ranges, separated by commas. Decimal arithmetic keeps 0.45 exactly 0.45."""
    found = []
    for part in text.split(","):
        try:
            pieces = [Decimal(piece) for piece in part.split(":")]
            first, last, step = pieces * 2 + [Decimal(1)] if len(pieces) == 1 else pieces
            steps = int((last - first) // step)
        except (InvalidOperation, ArithmeticError, ValueError):
            raise InputError(f"{flag} takes numbers like 0.3,0.45 or FROM:TO:STEP, not {part!r}.") from None
        if last < first or step < 0 or steps >= MAX_GRID_SIDE:
            raise InputError(f"The range {part} of {flag} must increase, and hold at most {MAX_GRID_SIDE:,} values.")
        found += [float(first + index * step) for index in range(steps + 1)]
    return found


def shared_question(given: dict[str, Any]) -> None:
    """Turn the flags that `fit` and `check` read alike into arguments of `estimate`."""
    given["design"] = design(given["design"], given.pop("coins"), column_names(given.pop("strata"), ()))
    given["design"] = with_named_arms(given["design"], column_names(given.pop("arm"), ()), given.pop("control"))
    given |= {
        "confounding": confounding(given["confounding"]),
        "labels": labels(given["labels"]),
        "peers": peers(given["peers"]),
    }


def peers(text: str | None) -> Any:
    if text is None or ".py:" in text:
        return text and users_object(text)
    word, _, argument = text.partition(":")
    require_choice("--peers", word := word.lower(), _PEERS)
    coordinates, _, distance = argument.rpartition(":")
    if not argument or (word.startswith("nearby") and not coordinates):
        raise InputError(f"Write --peers {word}:{_PEERS[word]}, not {text}.")
    if word.startswith("nearby"):
        return Nearby(column_names([coordinates], ()), _number("--peers", distance), degrees=word != "nearby")
    if word == "network":
        return Network(argument)
    if word.endswith("network"):
        return Network(argument, directed=word == "directed-network")
    return Sharing(argument) if word == "sharing" else Among(argument)


def design(text: str | None, coins: str | None, strata: Sequence[str] = ()) -> Any:
    if strata and (text is None or ".py:" in text or text.lower().startswith("bernoulli")):
        raise InputError("--strata goes with --design cluster-randomized, two-stage:ARM_COLUMN or blocked.")
    if text is None and coins is None:
        return None
    within = {"strata": strata[0] if len(strata) == 1 else list(strata)} if strata else {}
    if text is not None and ".py:" in text:
        return users_object(text)
    word, _, argument = (text or "").partition(":")
    word = word.lower().replace("_", "-").replace("randomised", "randomized")
    if coins is not None and word != "two-stage":
        raise InputError("--coins goes with --design two-stage:ARM_COLUMN.")
    require_choice("--design", word, _DESIGNS)
    if bool(argument) != (":" in _DESIGNS[word]):
        raise InputError(f"Write --design {_DESIGNS[word]}, not {text}.")
    if word == "two-stage":
        pairs = [pair.rpartition("=") for pair in column_names([coins or ""], ())]
        return TwoStage(argument, {arm: _number("--coins", coin) for arm, _, coin in pairs} or None, **within)
    if word == "bernoulli":
        return Bernoulli(float(argument) if argument.replace(".", "", 1).isdecimal() else argument)
    return Blocked(**within) if word == "blocked" else ClusterRandomized(**within)


def with_named_arms(design: Any, columns: Sequence[str], controls: Sequence[str]) -> Any:
    """Return the design with the `columns` of --arm and the `controls` of --control, if there are any."""
    if not columns and not controls:
        return design
    if not isinstance(design, ClusterRandomized):
        raise InputError(
            "--arm and --control go with --design cluster-randomized. For arms that treat a share of each cluster, "
            "write --design two-stage:ARM_COLUMN."
        )
    if len(columns) > 1:
        controls = column_names(controls, ())  # the name of a single control may hold a comma

    def one_or_all(values: Sequence[str]) -> Any:
        return values[0] if len(values) == 1 else list(values) or None

    return ClusterRandomized(design.strata, one_or_all(columns), one_or_all(controls))


def labels(texts: Sequence[str]) -> dict[str, str] | None:
    pairs = [pair.partition("=") for pair in column_names(texts, ())]
    if not all(equals for _, equals, _ in pairs):
        raise InputError(f"Write --labels treatment=vaccination,time=days, not {','.join(texts)!r}.")
    return {key.strip(): word for key, _, word in pairs} or None


def confounding(texts: Sequence[str]) -> Confounding | None:
    """A ratio that is named twice takes the values of both."""
    ratios: dict[str, list[float]] = {}
    for text in texts:
        name, equals, values = text.partition("=")
        if not equals or "=" in values:
            raise InputError(f"Write --confounding person=0.8,1.25 --confounding cluster=0.8,1.25, not {text!r}.")
        require_choice("The ratio of --confounding", name := name.strip().lower(), ("person", "cluster"))
        ratios.setdefault(name, []).extend(numbers("--confounding", values))
    return Confounding(**ratios) if ratios else None


def _number(flag: str, text: str | float) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} takes a number, not {text!r}.") from None


def policies(words: Sequence[str], thetas: Sequence[str], references: Sequence[str | float]) -> list[Any]:
    words = [_known("--policy", word, [*_INDEXED_POLICIES, "all-or-none", "as-assigned"]) for word in words]
    indexed = sum(word in _INDEXED_POLICIES for word in words)
    if len(thetas) != indexed or len(references) not in (0, indexed + words.count("as-assigned")):
        raise InputError(
            f"Give --thetas once for each policy that takes values ({indexed} here), and --reference once for each "
            f"that takes one, or never; found {len(thetas)} and {len(references)}."
        )
    grids, unused_references = iter(thetas), iter(references)

    def build(word: str) -> Any:
        if word == "as-assigned":
            return AsAssigned(next(unused_references, None))
        if word not in _INDEXED_POLICIES:
            return AllOrNone() if word == "all-or-none" else users_object(word)
        reference = next(unused_references, None)
        values = numbers("--thetas", next(grids))
        return _INDEXED_POLICIES[word](values, None if reference is None else _number("--reference", reference))

    return [build(word) for word in words]


def outcomes(words: Sequence[str], taus: Sequence[str]) -> list[Any]:
    words = [_known("--outcome", word, [*_TIMED_OUTCOMES, "mean"]) for word in words]
    timed = sum(word in _TIMED_OUTCOMES for word in words)
    if len(taus) not in (min(timed, 1), timed):
        raise InputError(f"Give --taus once, or once for each outcome that takes times ({timed} here).")
    grids = iter(list(taus) * timed)

    def build(word: str) -> Any:
        if word not in _TIMED_OUTCOMES:
            return MeanTime() if word == "mean" else users_object(word)
        return _TIMED_OUTCOMES[word](numbers("--taus", next(grids)))

    return [build(word) for word in words]


def outcomes_of_counts(words: Sequence[str], taus: Sequence[str]) -> list[Any]:
    """Return the outcomes of --person-time or --start, whose rate needs no `taus`. Any other is refused later."""
    if taus:
        return outcomes(words or ["rate"], taus)
    named = [_known("--outcome", word, [*_TIMED_OUTCOMES, "mean"]) for word in words]
    if set(named) - {"rate"}:
        raise InputError("With --person-time or --start, the outcome is a rate. Leave out --outcome.")
    return [Rate()]


def learner(word: str) -> Any:
    return users_object(word) if ".py:" in word else word.lower()


def _known(flag: str, word: str, choices: list[str]) -> str:
    if ".py:" not in word:
        require_choice(flag, word := word.lower(), [*choices, "FILE.py:NAME"])
    return word


def users_object(reference: str) -> Any:
    """NAME, as defined by running FILE.py."""
    file, _, name = reference.rpartition(":")
    if not Path(file).is_file():
        raise InputError(f"There is no file {file}.")
    try:
        defined = runpy.run_path(file)
    except Exception as error:  # the user's own code
        raise InputError(f"{file} failed with {type(error).__name__}: {error}") from error
    if name not in defined:
        raise InputError(f"{file} does not define {name!r}.{suggestion(name, defined)}")
    return defined[name]


def contrast_weights(text: str) -> dict[Any, float]:
    """Return the weights of --contrast-weights, by arm. A name may hold commas, since a number ends each pair."""
    pairs = re.findall(r"\s*(.+?)\s*=\s*([-+]?[0-9.]+)\s*(?:,|$)", text)
    if not pairs or len(pairs) != text.count("="):
        raise InputError(f"Write --contrast-weights Both=1,Water=-1,Nutrition=-1,Control=1, not {text!r}.")
    weights: dict[Any, float] = {}
    for name, weight in pairs:
        mean = contrast_side(name) if re.fullmatch(r"\w+:[-0-9.]+(:mu\w*)?", name) else name
        weights[mean] = weights.get(mean, 0.0) + _number("--contrast-weights", weight)
    return weights


def contrast_side(text: str) -> tuple[Any, ...]:
    policy, *rest = text.split(":")
    try:
        return (policy, float(rest[0]), *rest[1:])
    except (IndexError, ValueError):
        raise InputError(f"A side of --contrast is POLICY:VALUE or POLICY:VALUE:MEAN, not {text!r}.") from None
