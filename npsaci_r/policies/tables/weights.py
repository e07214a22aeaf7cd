"""A policy's weights at the observed allocation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.policies.tables.batch import ClusterBatch


@dataclass(frozen=True)
class ObservedWeights(ABC):
    """w_j(A) / H(A), times the person's weight in their cluster's mean.

    The ratio can leave floating point's range in a large cluster, so each cluster, value and mean has its own
    `log_scale`, and the people's weights are relative to it.
    """

    log_scale: Array  # (clusters, values, 3)
    person_weight: Array  # (clusters, people)

    @staticmethod
    def from_logs(
        batch: ClusterBatch, log_joint: Array, log_peers: Array, sign: Array | None = None
    ) -> "ObservedWeights":
        """From the weights for mu, and for mu_1 and mu_0, each as (clusters, values, people or 1)."""
        treated = batch.treatment[:, None, :] == 1
        scales = [log_joint, np.where(treated, log_peers, -np.inf), np.where(treated, -np.inf, log_peers)]
        log_scale = np.stack([logs.max(axis=2) for logs in scales], axis=2)
        shift = _finite(log_scale)
        joint = np.exp(log_joint - shift[..., :1]) * (1.0 if sign is None else sign)
        peers = np.exp(log_peers - np.where(treated, shift[..., 1:2], shift[..., 2:]))
        return _ListedWeights(log_scale, batch.person_weight, joint, peers, members(batch.treatment))

    @staticmethod
    def from_factors(batch: ClusterBatch, by_count: Array, own: Array, flipped: Array) -> "ObservedWeights":
        """From logs that are a part for the value and the treated count, plus a part for the person.

        `by_count` is (clusters, values, 3), at the observed count, one fewer and one more. `own` and `flipped` are
        (clusters, people or 1), at the observed allocation and with the person's treatment reversed.
        """
        by_person = np.stack(
            [np.where(members(batch.treatment), each[:, None], -np.inf) for each in (own, flipped)], axis=2
        )
        by_person[:, 0, 1] = -np.inf  # mu leaves everyone's treatment as it is
        largest = by_person.max(axis=3, keepdims=True)
        as_observed, as_flipped = by_count[..., :1] + largest[:, None, :, 0, 0], by_count + largest[:, None, :, 1, 0]
        log_scale = np.maximum(as_observed, as_flipped)
        by_value = np.stack([np.exp(each - _finite(log_scale)).swapaxes(1, 2) for each in (as_observed, as_flipped)], 3)
        return _FactoredWeights(log_scale, batch.person_weight, by_value, np.exp(by_person - _finite(largest)))

    def among(self, person_weight: Array) -> Self:
        """The same for another average."""
        return replace(self, person_weight=person_weight)

    @abstractmethod
    def sums(self, values: Array, scale: Array) -> Array:
        """The weighted sums of (clusters, people, columns) values, times `scale`, as (clusters, values, 3, columns)."""

    @cached_property
    def log_totals(self) -> Array:
        """The log of each cluster's total weight, as (clusters, values, 3)."""
        totals = self.sums(np.ones((*self.person_weight.shape, 1)), np.ones(self.log_scale.shape))[..., 0]
        with np.errstate(divide="ignore"):
            return self.log_scale + np.log(np.abs(totals))


@dataclass(frozen=True)
class _ListedWeights(ObservedWeights):
    joint: Array  # (clusters, values, people or 1): for mu
    peers: Array  # (clusters, values, people): for mu_1 among the treated, and for mu_0 among the others
    members: Array

    def sums(self, values: Array, scale: Array) -> Array:
        sums = np.empty((*scale.shape, values.shape[-1]))
        for mean, weights in enumerate((self.joint, self.peers, self.peers)):
            sums[:, :, mean] = (weights * (self.members[:, mean] * self.person_weight)[:, None, :]) @ values
        sums *= scale[..., None]
        return sums


@dataclass(frozen=True)
class _FactoredWeights(ObservedWeights):
    """The weights are by_value @ by_person, so people are summed out before the policy value enters."""

    by_value: Array  # (clusters, 3, values, 2)
    by_person: Array  # (clusters, 3, 2, people)

    def sums(self, values: Array, scale: Array) -> Array:
        pooled = (self.by_person * self.person_weight[:, None, None]) @ values[:, None]
        sums = np.empty((*scale.shape, values.shape[-1]))
        np.matmul(self.by_value * scale.swapaxes(1, 2)[..., None], pooled, out=sums.swapaxes(1, 2))
        return sums


def members(treatment: Array) -> Array:
    """Who is in each of the three means, along a new second axis."""
    treated = treatment == 1
    return np.stack([np.ones_like(treated), treated, ~treated], axis=1)


def _finite(logs: Array) -> Array:
    return np.where(np.isfinite(logs), logs, 0.0)
