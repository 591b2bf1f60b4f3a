"""Groups of users with like tastes: k-means on the cosine of (4)."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csr_array

from core.model.sparse import ratio, scale_rows
from protocol.tables import IntArray

_MEMBERS = (10, 40, 160)  # the mean sizes of community to try, since the true one is not known
# The centers are a dense matrix of communities by contents, which these two keep small.
_MOST_COMMUNITIES = 128
_MOST_CONTENTS = 20_000
# A rough grouping will do, as it is used only if it forecasts well.
_MOST_ROUNDS = 12
_WORK = 400_000_000  # multiplications for one grouping


def taste_vectors(counts: csr_array) -> csr_array:
    """Unit rows over the contents that several users share. What nearly everyone asks for counts little."""
    users = counts.shape[0]
    askers = np.bincount(counts.indices, minlength=counts.shape[1])
    shared = np.argsort(-askers, kind="stable")[: min(_MOST_CONTENTS, int((askers > 1).sum()))]
    shared.sort()
    tastes = counts[:, shared]
    tastes.data = np.log((users + 1) / askers[shared])[tastes.indices]
    return scale_rows(tastes, ratio(1, np.sqrt(tastes.multiply(tastes).sum(axis=1))))


def groupings(
    counts: csr_array, home: IntArray, seed: int, expired: Callable[[], bool]
) -> Iterator[IntArray]:
    """Ways to group the users, for held-out requests to choose from. The first is by home cell."""
    yield home
    users, rng, tastes = len(home), np.random.default_rng(seed), taste_vectors(counts)
    for count in sorted({min(users // members, _MOST_COMMUNITIES) for members in _MEMBERS} - {0, 1}):
        if expired():
            return
        yield regroup(tastes, rng.permutation(users) % count)


def regroup(tastes: csr_array, community: IntArray) -> IntArray:
    """Move each user to the community whose other members are most alike."""
    users, count = np.arange(len(community)), int(community.max()) + 1
    own = tastes.multiply(tastes).sum(axis=1)
    for _ in range(min(_MOST_ROUNDS, _WORK // (tastes.nnz * count + 1) + 1)):
        centers = (members_of(community, count) @ tastes).T.toarray()
        likeness = tastes @ centers
        likeness[users, community] -= own
        likeness *= ratio(1, np.sqrt((centers**2).sum(axis=0)))
        moved = np.where(likeness.max(axis=1) > 0, likeness.argmax(axis=1), community)
        if np.array_equal(moved, community):
            break
        community = moved
    return community


def members_of(community: IntArray, count: int) -> csr_array:
    """[community, user], 1 for a member."""
    users = len(community)
    return csr_array((np.ones(users), (community, np.arange(users))), (count, users))
