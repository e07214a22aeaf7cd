"""Reading the package's docstrings, which list their arguments under `Args:`."""

import inspect
import re
from typing import Any, NamedTuple


class Docstring(NamedTuple):
    """A docstring in its parts. Each argument's help is on one line."""

    description: str
    arguments: dict[str, str]


def docstring_of(documented: Any) -> Docstring:
    """Return the docstring of a function or class. Sections other than `Args:` stay in the description."""
    text = inspect.getdoc(documented) or ""
    section = re.search(r"^Args:\n((?: +.*\n?)+)", text, re.MULTILINE)
    if section is None:
        return Docstring(text, {})
    arguments = {}
    for entry in re.split(r"\n(?= {4}\S)", section[1]):
        name, _, words = entry.partition(":")
        arguments[name.strip(" *")] = " ".join(words.split())
    description = text[: section.start()] + text[section.end() :].lstrip("\n")
    return Docstring(description.strip(), arguments)
