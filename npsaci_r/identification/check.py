"""What a check is, and what it can find."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from npsaci_r.arrays import Array
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study
from npsaci_r.text import Notice


@dataclass(frozen=True)
class Note:
    """A notice that the user should see, though it is no reason to doubt an estimate."""

    notice: Notice


@dataclass(frozen=True)
class Unsupported:
    """Some means of one target that the data cannot answer. They get no interval, unless `extrapolate` asks for one.

    Args:
        target: Their population and policy.
        where: Which means they are, in a shape that broadcasts to (values of the policy's grid, 3, outcome columns).
        reason: Why, as a clause: one for all, or an array that broadcasts like `where`.
        has_estimate: False if they get no estimate either, whatever `extrapolate` says.
    """

    target: Target
    where: Array
    reason: str | Array
    has_estimate: bool = True


# A Notice on its own is a warning.
Finding = Notice | Note | Unsupported

# A check yields what it finds. To refuse the study, it raises InputError.
Check = Callable[[Study], Iterable[Finding]]
