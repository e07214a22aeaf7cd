"""Opening a command's file, and turning the flags that name its columns and values into arguments."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from npsaci_r.commands.parsing import column_names
from npsaci_r.data.cohort import ROLES
from npsaci_r.data.formats.read import read_data


def read_flagged(file: Path, given: dict[str, Any]) -> pd.DataFrame:
    """The file's data. In `given`, the flags of `options.DATA` become arguments of `estimate`, None if left out."""
    data = read_data(file, **{name: given.pop(name) for name in ("name", "encoding", "decimal")})
    given["covariates"] = {
        role: column_names(given.pop(f"{role}_covariates") or given["covariates"], data.columns) for role in ROLES
    }
    given["categorical"] = column_names(given["categorical"], data.columns)
    cluster = list(dict.fromkeys(column_names(given["cluster"], data.columns)))
    given["cluster"] = cluster[0] if len(cluster) == 1 else cluster or None
    for name in ("censored_values", "competing_values"):
        given[name] = column_names(given[name], ()) or None
    given["na_values"] = _missing_codes(given["na_values"], data.columns)
    return data


def _missing_codes(texts: Sequence[str], known: Collection[str]) -> Any:
    """Codes by column, where the key None stands for every column."""
    codes: dict[str | None, list[str]] = {}
    for text in texts:
        named = [name for name in known if text.startswith(f"{name}=")]
        column = max(named, key=len) if named else text.partition("=")[0] or None if "=" in text else None
        codes.setdefault(column, []).extend(column_names([text[len(column) + 1 :] if column else text], ()))
    return codes.get(None) if codes.keys() <= {None} else codes
