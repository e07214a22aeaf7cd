"""Views that need the data on people, and so are made from the study and stored with the result."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from npsaci_r.messages import InputError
from npsaci_r.results.contents import ResultTables
from npsaci_r.study.study import Study
from npsaci_r.view_table import VIEWS, Pooling, imported


def attach_stored_views(result: ResultTables, study: Study) -> None:
    """Give a new result each stored view that its study allows. Each is made when first wanted, or when saved."""
    for view in VIEWS.values():
        if view.stored_by and (view.needs is None or view.needs.in_study(study)):
            result._deferred[view.name] = partial(imported(view.stored_by), study, result)


def has_table(result: ResultTables, name: str) -> bool:
    """Return whether a result holds this table, or can still make it."""
    return name in result._tables or name in result._deferred


def stored_table(result: ResultTables, name: str) -> pd.DataFrame:
    """Return a table that a result holds, after making it if need be."""
    if name not in result._tables:
        result._tables[name] = result._deferred[name]()
    return result._tables[name]


def pooled_stored_views(results: Sequence[ResultTables]) -> dict[str, pd.DataFrame]:
    """Return each stored view that all the imputations' results have, pooled as its row says."""
    pooled = {}
    for view in VIEWS.values():
        if not view.stored_by or not all(has_table(result, view.name) for result in results):
            continue
        if isinstance(view.pooling, str):
            pooled[view.name] = imported(view.pooling)(results)
        elif view.pooling is Pooling.MEAN:
            pooled[view.name] = mean_table([stored_table(result, view.name) for result in results], view.name)
    return pooled


def mean_table(tables: Sequence[pd.DataFrame], name: str) -> pd.DataFrame:
    """Return the first table, with the mean over all in each column of numbers that differs between them."""
    first = tables[0]
    labels = first.select_dtypes(exclude="number")
    for table in tables:
        if list(table) != list(first) or not table[list(labels)].equals(labels):
            raise InputError(f"The imputations' {name} tables have different rows, and so cannot be pooled.")
    pooled = first.copy()
    for column in first.select_dtypes("number"):
        if not all(table[column].equals(first[column]) for table in tables):
            pooled[column] = sum(table[column] for table in tables) / len(tables)
    return pooled
