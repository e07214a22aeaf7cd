"""The views of `npsaci_r.view_table`, as methods of a result. Plots, the summary and the report work from these."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import pandas as pd

from npsaci_r.messages import InputError
from npsaci_r.results.contents import ResultTables
from npsaci_r.results.tables import with_arm_names
from npsaci_r.results.views.stored import has_table, stored_table
from npsaci_r.text import Text
from npsaci_r.view_table import VIEWS, Pooling, View, imported


class Views(ResultTables):
    """A result's contents, with a method for each view. Type checkers and editors read `methods.pyi`."""


def method_of(view: View) -> Callable[..., pd.DataFrame]:
    """Return the method of a view, which refuses a result that cannot give it."""
    function = _function_of(view)

    @functools.wraps(function)
    def method(self: Views, /, *arguments: Any, **keywords: Any) -> pd.DataFrame:
        _require_available(view, self)
        return with_arm_names(function(self, *arguments, **keywords), self.settings)

    _, *parameters = inspect.signature(function).parameters.values()
    receiver = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    signature = inspect.Signature([receiver, *parameters], return_annotation=pd.DataFrame)
    method.__signature__ = signature  # type: ignore[attr-defined]
    method.__name__ = view.name
    return method


def _function_of(view: View) -> Callable[..., pd.DataFrame]:
    if view.function:
        return imported(view.function)
    assert view.stored_by

    def copy_of_stored(result: Views) -> pd.DataFrame:
        return stored_table(result, view.name).copy()

    # The maker's arguments are not the method's.
    copy_of_stored.__doc__ = (inspect.getdoc(imported(view.stored_by)) or "").partition("\n\nArgs:")[0]
    return copy_of_stored


def _require_available(view: View, result: Views) -> None:
    if view.needs and not view.needs.in_result(result):
        raise InputError(view.needs.refusal)
    if view.pooling is Pooling.REFUSED and result.settings.pooling:
        raise InputError(Text("`result.{name}()` cannot be pooled over imputations.", name=view.name))
    if view.stored_by and not has_table(result, view.name):
        raise InputError(
            Text("The release that made this result did not keep `result.{name}()`. Estimate again.", name=view.name)
        )


class _LazyView:
    """Imports a view's function on first use, since the function's module may itself import this one."""

    def __init__(self, view: View) -> None:
        self._view = view

    def __get__(self, result: Views | None, owner: type) -> Any:
        method = method_of(self._view)
        member: Any = property(method) if self._view.is_attribute else method
        setattr(Views, self._view.name, member)
        return member.__get__(result, owner)


for _view in VIEWS.values():
    setattr(Views, _view.name, _LazyView(_view))
