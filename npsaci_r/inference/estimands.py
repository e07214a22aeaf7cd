"""The estimands, as contrasts of the three means."""

import numpy as np

from npsaci_r.arrays import Array

MU, MU_1, MU_0 = range(3)

# name: (mean, mean subtracted or None, whether that one is taken at the reference value)
DEFINITIONS: dict[str, tuple[int, int | None, bool]] = {
    "mu": (MU, None, False),
    "mu_1": (MU_1, None, False),
    "mu_0": (MU_0, None, False),
    "de": (MU_1, MU_0, False),
    "oe": (MU, MU, True),
    "se_1": (MU_1, MU_1, True),
    "se_0": (MU_0, MU_0, True),
    "te": (MU_1, MU_0, True),
}
NAMES = tuple(DEFINITIONS)
EFFECTS = NAMES[3:]
AGAINST_REFERENCE = ("oe", "se_1", "se_0")  # these are 0 at the reference, by definition


def operands(means: Array, name: str, reference: int) -> tuple[Array, Array | None]:
    """An estimand's two sides, from an array whose last axes are (values, 3, columns)."""
    first, second, at_reference = DEFINITIONS[name]
    if second is None:
        return means[..., first, :], None
    values = slice(reference, reference + 1) if at_reference else slice(None)
    return means[..., first, :], means[..., values, second, :]


def sides(means: Array, name: str, reference: int) -> tuple[Array, Array]:
    """The entries of a (values, 3) array that an estimand rests on at each value. A mean has its own twice."""
    first, second = operands(means[..., None], name, reference)
    return first[:, 0], np.broadcast_to(first if second is None else second, first.shape)[:, 0]


def estimand(means: Array, name: str, reference: int) -> Array:
    """One estimand, from (..., values, 3, columns) to (..., values, columns)."""
    first, second = operands(means, name, reference)
    return first if second is None else first - second


def all_estimands(means: Array, reference: int) -> Array:
    """(..., values, 3, columns) to (..., values, estimands, columns)."""
    return np.stack([estimand(means, name, reference) for name in NAMES], axis=-2)
