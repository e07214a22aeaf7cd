"""`npsaci check`."""

from pathlib import Path
from typing import Any

import click

from npsaci_r.checking import examine
from npsaci_r.commands import parsing
from npsaci_r.commands.flags import repeated_flags
from npsaci_r.commands.reading import read_flagged
from npsaci_r.data.outcome_kinds import kind_of_outcome
from npsaci_r.options import Options


def check_file(file: Path, given: dict[str, Any]) -> None:
    # The question's flags are those of `fit`, so that one word turns a check into a fit. None is needed.
    thetas, references, taus, outcomes = (given.pop(name) for name in ("thetas", "reference", "taus", "outcome"))
    parsing.shared_question(given)
    policies = given["policy"] or (["typeb"] if thetas else ["as-assigned"] if given["design"] else [])
    given["policy"] = parsing.policies(policies, thetas, references) or None
    if given["person_time"] or given["start"]:
        given["outcome"] = parsing.outcomes_of_counts(outcomes, taus)
    elif kind_of_outcome(given["response"]).has_times and (taus or outcomes):
        given["outcome"] = parsing.outcomes(outcomes or ["risk"], taus)
    data = read_flagged(file, given)
    found = examine(data, Options(**{name: value for name, value in given.items() if value is not None}))
    found.notices.extend(repeated_flags())
    click.echo(str(found))
