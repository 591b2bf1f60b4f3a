"""Each user's preference q, shrunk toward the community's, which is shrunk toward everyone's.

With n the weight of a user's (or a community's) own requests, these get the share n / (n + strength).
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from core.model.communities import groupings, members_of
from core.model.recency import Recency
from core.model.sparse import entries, ratio, row_numbers, scale_rows
from protocol.tables import FloatArray, IdArray, IntArray

_STRENGTHS = np.append(4.0 ** np.arange(-3, 5), np.inf)  # in units of the mean weight
_MOST_CHECKED = 3000  # a sample of the later requests, as each is scored under every pair of strengths
_SUGGESTED = 1_000_000  # the most pairs of user and content that are listed though never asked for
_CACHES_SUGGESTED = 8  # a user's list is long enough to fill this many devices, so neighbors can differ


@dataclass(frozen=True, slots=True)
class Shrinkage:
    """How far each user's counts are pulled toward the community's, and those toward everyone's."""

    community: IntArray  # [user]
    user_strength: float
    community_strength: float
    repeats: float  # a factor on a user's interest in what the user already had; near 0 if nobody asks twice

    @classmethod
    def fit(
        cls,
        recency: Recency,
        cut: int,
        counts: csr_array,
        home: IntArray,
        seed: int,
        expired: Callable[[], bool],
    ) -> Self:
        """What makes the requests after `cut` likeliest, given the weighted `counts` of those before it."""
        history = recency.history
        rows = slice(cut, None, (len(history) - cut) // _MOST_CHECKED + 1)
        popularity = ratio(counts.sum(axis=0), counts.sum())
        known = popularity[history.content[rows]] > 0
        user, content = history.user[rows][known], history.content[rows][known]
        own, own_share = _shares(counts, user, content)
        best = -np.inf, cls(home, np.inf, np.inf, 1.0)
        asked_before = csr_array((np.ones(counts.nnz), counts.indices, counts.indptr), counts.shape)
        repeats = min(1.0, ((own > 0).sum() + 1) / ((asked_before @ popularity)[user].sum() + 1))
        for community in groupings(counts, home, seed, expired):
            pooled = members_of(community, community.max() + 1) @ counts
            common, common_share = _shares(pooled, community[user], content)
            prior = common_share * common + (1 - common_share) * popularity[content]
            chance = own_share[:, None] * own + (1 - own_share[:, None]) * prior
            # Ties go to the stronger shrinkage, which is the later one.
            likelihood = np.log(chance).sum(axis=2)[::-1, ::-1]
            if likelihood.max() > best[0]:
                strengths = _STRENGTHS[::-1][list(np.unravel_index(likelihood.argmax(), likelihood.shape))]
                best = likelihood.max(), cls(community, strengths[0], strengths[1], repeats)
        return best[1]


def weighted_counts(recency: Recency, cut: int) -> csr_array:
    """[user, content]: the requests before `cut`, each weighted by what it says about the next ones."""
    history = recency.history
    pairs = history.user[:cut], history.content[:cut]
    return csr_array((recency.request_weights(cut), pairs), (history.users, len(history.size)))


def _trust(weight: FloatArray, strength: FloatArray | float) -> FloatArray:
    return ratio(weight, weight + strength * weight.mean())


def _shares(counts: csr_array, row: IdArray | IntArray, content: IdArray) -> tuple[FloatArray, FloatArray]:
    """For each request, its content's share in its row, and the row's trust under each strength."""
    weight = counts.sum(axis=1)
    return ratio(entries(counts, row, content), weight[row]), _trust(weight, _STRENGTHS[:, None])[:, row]


class Preferences:
    """The chance that a coming request is by each user for each content, kept in factors as it is dense."""

    def __init__(self, counts: csr_array, shrinkage: Shrinkage) -> None:
        self._counts, self._shrinkage = counts, shrinkage
        weight, popularity = counts.sum(axis=1), counts.sum(axis=0)
        self.popularity: FloatArray = popularity  # what it lacks of 1 is for contents not yet seen
        self._own = _trust(weight, shrinkage.user_strength)
        # Half a typical pair's weight keeps a user who has not yet asked from counting for nothing.
        self._borrowed = (1 - self._own) * (weight + weight.sum() / counts.nnz / 2)
        self._members = members_of(shrinkage.community, shrinkage.community.max() + 1)
        pooled = self._members @ counts
        trust = _trust(pooled.sum(axis=1), shrinkage.community_strength)
        self._common = scale_rows(pooled, ratio(trust, pooled.sum(axis=1)))
        self._general, self._everyone = 1 - trust, popularity / popularity.sum()
        # Shrinking moves demand between users. Each content's total stays what recency forecast.
        self._scale = np.ones(len(popularity))
        self._scale = ratio(popularity, self.by_station(np.ones((len(weight), 1)))[0])

    def by_station(self, association: FloatArray) -> FloatArray:
        """[station, content]: all demand, before any device serves some."""
        cells = csr_array(association.T)
        borrowed = cells.multiply(self._borrowed).tocsr() @ self._members.T
        specific = cells.multiply(self._own).tocsr() @ self._counts + borrowed @ self._common
        general = np.outer(borrowed @ self._general, self._everyone)
        return np.asarray((specific.toarray() + general) * self._scale)

    def by_user(self, size: IntArray, capacity: IntArray, worth: FloatArray | float = 1.0) -> csr_array:
        """[user, content] for the pairs that a device might cache: those asked for, and the likeliest others.

        `worth` ranks the others by more than their chance.
        """
        counts, community, common = self._counts, self._shrinkage.community, self._common
        user, content = row_numbers(counts), counts.indices
        prior = (
            entries(common, community[user], content)
            + self._general[community[user]] * self._everyone[content]
        )
        asked = counts.copy()
        asked.data = self._own[user] * counts.data + self._shrinkage.repeats * self._borrowed[user] * prior
        asked.data *= self._scale[content]

        rank = (size <= capacity.max()) * worth
        lists, priors = [], []
        for group, (start, stop) in enumerate(pairwise(common.indptr)):
            prior = self._general[group] * self._everyone
            prior[common.indices[start:stop]] += common.data[start:stop]
            prior *= self._scale
            largest = int(capacity.max(where=community == group, initial=0))
            lists.append(_likeliest(prior * rank, size, largest, _SUGGESTED // len(community)))
            priors.append(prior[lists[-1]])
        starts = np.cumsum([0, *map(len, lists)])
        likely = csr_array((np.concatenate(priors), np.concatenate(lists), starts), common.shape)
        others = scale_rows(likely[community], self._borrowed)
        return asked + (others - others.multiply(counts > 0))


def _likeliest(score: FloatArray, size: IntArray, capacity: int, most: int) -> IntArray:
    best = np.flatnonzero(score > 0) if capacity else np.zeros(0, np.int64)
    if len(best) > most:
        best = best[score[best] >= np.partition(score[best], -most)[-most]]
    best = best[np.argsort(-score[best], kind="stable")[:most]]
    needed = np.searchsorted(np.cumsum(size[best]), _CACHES_SUGGESTED * float(capacity))
    return np.sort(best[: needed + 2 * _CACHES_SUGGESTED])
