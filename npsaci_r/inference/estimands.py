"""The estimands, each of which is one of the three means or a difference of two."""

from typing import NamedTuple

import numpy as np

from npsaci_r.arrays import Array

MU, MU_1, MU_0 = range(3)


class Definition(NamedTuple):
    """An estimand at one value of the policy.

    Attributes:
        first: A mean at that value.
        second: The mean that is subtracted from it, if any.
        at_reference: Whether the second is taken at the policy's reference value.
    """

    first: int
    second: int | None = None
    at_reference: bool = False


DEFINITIONS = {
    "mu": Definition(MU),
    "mu_1": Definition(MU_1),
    "mu_0": Definition(MU_0),
    "de": Definition(MU_1, MU_0),
    "oe": Definition(MU, MU, at_reference=True),
    "se_1": Definition(MU_1, MU_1, at_reference=True),
    "se_0": Definition(MU_0, MU_0, at_reference=True),
    "te": Definition(MU_1, MU_0, at_reference=True),
}
NAMES = tuple(DEFINITIONS)
MEANS = NAMES[:3]
EFFECTS = NAMES[3:]
AGAINST_REFERENCE = ("oe", "se_1", "se_0")  # these are 0 at the reference, by definition


def names_for(mean_count: int) -> tuple[str, ...]:
    """Return the estimands that can be formed from all three means, or from `mu` alone.

    Args:
        mean_count: 3 or 1.
    """
    return NAMES if mean_count == len(MEANS) else ("mu", "oe")


def operands(means: Array, name: str, reference: int) -> tuple[Array, Array | None]:
    """Return the entries of an estimand's first mean, and those of its second if it has one.

    Args:
        means: Any array whose last axes are (values, 3, columns).
        name: The estimand.
        reference: The position of the reference among the values.
    """
    definition = DEFINITIONS[name]
    first = means[..., definition.first, :]
    if definition.second is None:
        return first, None
    if definition.at_reference:
        return first, means[..., reference : reference + 1, definition.second, :]
    return first, means[..., definition.second, :]


def sides(means: Array, name: str, reference: int) -> tuple[Array, Array]:
    """Return the two entries that an estimand rests on at each value, each as (values,). A mean has its own twice.

    Args:
        means: Any (values, 3) array, such as whether each mean is supported.
        name: The estimand.
        reference: The position of the reference among the values.
    """
    first, second = operands(means[..., None], name, reference)
    if second is None:
        second = first
    return first[:, 0], np.broadcast_to(second, first.shape)[:, 0]


def estimand(means: Array, name: str, reference: int) -> Array:
    """Return one estimand, as (..., values, columns).

    Args:
        means: The means, or their scores, as (..., values, 3, columns).
        name: The estimand.
        reference: The position of the reference among the values.
    """
    first, second = operands(means, name, reference)
    if second is None:
        return first
    return first - second


def all_estimands(means: Array, reference: int) -> Array:
    """Return every estimand, as (..., values, estimands, columns).

    Args:
        means: The means, or their scores, as (..., values, 3, columns).
        reference: The position of the reference among the values.
    """
    return np.stack([estimand(means, name, reference) for name in NAMES], axis=-2)
