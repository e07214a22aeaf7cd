"""Cutting a failing study down to the features that it needs in order to fail."""

from collections.abc import Callable

from validation.generated import features
from validation.generated.study import Choices


def shrink(choices: Choices, fails: Callable[[Choices], bool]) -> Choices:
    """Turn features off while the failure stays, and return the levels of which none can go.

    Args:
        choices: The levels of a study that fails.
        fails: Whether a study with the given levels still has that failure.
    """
    choices = features.settled(choices)
    is_minimal = False
    while not is_minimal:
        is_minimal = True
        for feature in reversed(features.departures(choices)):
            simpler = features.without(choices, feature)
            if simpler != choices and fails(simpler):
                choices = simpler
                is_minimal = False
    return features.departures(choices)
