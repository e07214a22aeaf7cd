"""What every kind of column has in common."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.text import rows_of
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError
from npsaci_r.text import Text, joined


@dataclass(frozen=True)
class Kind(ABC):
    """A role, as an instance of its kind of column.

    Args:
        role: The role's name, as messages give it.
        shares_with: The other roles that the same column may have.
        advice_if_missing: What to tell a user whose column has a blank where a value is needed.
    """

    role: str
    _: KW_ONLY
    shares_with: tuple[str, ...] = ()
    advice_if_missing: str = "It must be known for everyone."

    @abstractmethod
    def read(self, source: Source, name: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """Return the values of the column `name`, and leave with the `source` a warning of whatever looks wrong."""

    def read_if_named(self, source: Source, name: Hashable | None, *arguments: Any, **keywords: Any) -> Any:
        """Return what `read` does with these arguments, or None if the role is not in use and has no column `name`."""
        if name is None:
            return None
        return self.read(source, name, *arguments, **keywords)

    def subject(self, name: Hashable) -> str:
        """Return the words with which a sentence about the column `name` begins."""
        owner = "design's" if self.role == "design" else self.role
        return f"The {owner} column {name!r}"

    def has_missing(self, name: Hashable, is_missing: Array) -> str:
        """Return a sentence that counts and names the rows of the mask `is_missing`, in the column `name`."""
        return f"{self.subject(name)} has {is_missing.sum():,} missing ({rows_of(is_missing)})."

    def require_known(self, name: Hashable, is_missing: Array) -> None:
        """Refuse blanks that no choice of `missing=` can deal with.

        Args:
            name: The column.
            is_missing: The rows that need a value and have none.
        """
        if is_missing.any():
            raise InputError(sentences(self.has_missing(name, is_missing), self.advice_if_missing))


def sentences(*texts: str) -> Text:
    """Return the texts that are not empty, as one message."""
    return joined(" ", texts)
