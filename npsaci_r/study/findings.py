"""What the identification checks found in a study, in the form that estimators and results use."""

from dataclasses import dataclass, field

from npsaci_r.arrays import Array


@dataclass(frozen=True)
class Withheld:
    """Which of one target's means the data cannot answer.

    Arrays are (values of the policy's grid, 3, outcome columns), for mu, mu_1 and mu_0. Whatever is computed from
    several means, such as an effect, loses all that any of them has lost.

    Args:
        reason: Why the data do not support a mean, or "" if they do.
        interval: Whether a mean has no standard error, and so no limits and no part in bands and tests. With
            `extrapolate`, a mean may have a reason and yet keep its interval.
        estimate: Whether it has no estimate either.
    """

    reason: Array
    interval: Array
    estimate: Array

    @property
    def is_supported(self) -> Array:
        """Whether no check has found a reason to doubt each mean."""
        return self.reason == ""


@dataclass(frozen=True)
class Findings:
    """All that the checks found.

    Args:
        warnings: Reasons to doubt some of the estimates.
        notes: What the user should know, though it is no reason for doubt.
        withheld: One for each of the study's targets.
    """

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    withheld: list[Withheld] = field(default_factory=list)
