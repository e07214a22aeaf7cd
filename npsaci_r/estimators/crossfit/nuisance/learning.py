"""Calling a learner through the cache, and naming it and the fold in whatever it reports."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from npsaci_r.estimators.crossfit.nuisance import cache
from npsaci_r.estimators.crossfit.nuisance.captured_warnings import captured_warnings
from npsaci_r.estimators.crossfit.nuisance.training import ModelData
from npsaci_r.messages import FitError, RUnavailableError
from npsaci_r.text import Notice, Text


class LearnerCalls:
    """The calls of one task.

    Args:
        folder: The cache, or None.
        where: The task in words, such as "split 1, fold 2".

    Attributes:
        warnings: What the learners warned of.
        notices: What the user should hear at once, such as that the cache could not be written.
    """

    def __init__(self, folder: Path | None, where: str) -> None:
        self._folder = folder
        self._where = where
        self.warnings: list[str] = []
        self.notices: list[str] = []

    def call(
        self, method: Callable[[Any, int], Any], description: dict[str, Any], wanted: ModelData, seed: int, kind: str
    ) -> Any:
        """Return what a learner's method gives, from the cache if it is there.

        Args:
            method: It takes the data and the seed.
            description: The learner's name, and all else that decides what the method returns.
            wanted: The model and its data.
            seed: The seed.
            kind: The start of the name of the cached file.
        """
        subject = f"The {wanted.name} learner ({description['name']})"

        def call_afresh() -> tuple[Any, list[str]]:
            with captured_warnings() as messages:
                try:
                    returned = method(wanted.data, seed)
                except RUnavailableError:
                    raise
                except Exception as error:
                    template = "{subject} failed in {where}: {error}"
                    raise FitError(Text(template, subject=subject, where=self._where, error=error)) from error
            return returned, list(dict.fromkeys(messages))

        if self._folder is None:
            returned, messages = call_afresh()
        else:
            path = self._folder / f"{kind}-{cache.fit_key(description, wanted.data, seed)}.npz"
            returned, messages, notice = cache.load_or_fit(path, call_afresh)
            if notice:
                self.notices.append(notice)

        for message in messages:
            template = "{subject} warned in {where}: {message}"
            self.warnings.append(
                Notice("learner-warned", template, subject=subject, where=self._where, message=message)
            )
        return returned
