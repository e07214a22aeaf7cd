"""The few distinct values of a column, and which of them a user means."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.text import as_number, as_text, meaning, spelled
from npsaci_r.messages import listing


class Levels:
    """A column with few values, as its sorted `labels` and each row's `index` among them, or -1.

    Args:
        column: The column.
        codes: The values behind the labels of a Stata, SAS, SPSS or haven column.
    """

    def __init__(self, column: pd.Series, codes: dict[str, Any]) -> None:
        self.name = column.name
        self.codes = codes
        raw, distinct = pd.factorize(column)
        of_distinct, labels = pd.factorize(as_text(pd.Series(distinct).astype(object)), sort=True)
        self.index = np.append(of_distinct, -1)[raw]
        self.labels: list[str] = list(labels)
        self.meaning = {label: meaning(label) for label in self.labels}

    def matching(self, value: Any) -> set[str]:
        """Return the labels that a user's `value` names: as it is written, or else by its code or as a synonym."""
        text = str(value).strip()
        number = as_number(value)
        named = [label for label in self.labels if label == text or (number is not None and as_number(label) == number)]
        named = named or [label for label in self.labels if label in self.codes and self.codes[label] in (number, text)]
        # Where only some values have labels, the column keeps its codes.
        meanings = self.meanings(named) or {meaning(self.codes.get(text, value))}
        return {label for label in self.labels if self.meaning[label] in meanings}

    def meanings(self, labels: Collection[str]) -> set[float | str]:
        """Return what the `labels` mean, so that Yes and 1 count once."""
        return {self.meaning[label] for label in labels}

    def mask(self, labels: Collection[str]) -> Array:
        """Return which rows have one of the `labels`."""
        return np.array([*(label in labels for label in self.labels), False])[self.index]

    def shown(self, labels: Collection[str]) -> str:
        """Return the `labels` as a message lists them."""
        return listing(dict.fromkeys(spelled(label) for label in self.labels if label in labels))

    def rarest(self) -> set[str]:
        """Return the labels beyond the two commonest meanings."""
        counts = pd.Series(np.bincount(self.index[self.index >= 0])).groupby(list(map(str, self.meaning.values())))
        usual = counts.sum().nlargest(2).index
        return {label for label in self.labels if str(self.meaning[label]) not in usual}
