"""Sec. II-C: the chance that a request can reach another device, equations 3 to 7."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.sparse import csr_array

from core.model.demand import request_counts
from core.model.sparse import entries, ratio, row_numbers, scale_rows, summed
from core.settings import Social
from protocol.messages.lists import CLOSE_FRIEND, NORMAL_FRIEND, PlannerInput
from protocol.tables import FloatArray, IdArray

_ENTRIES_AT_ONCE = 4_000_000  # bounds the memory that the cosines take
_ROUNDING = 1e-9


def sharing_matrix(planner_input: PlannerInput, social: Social) -> tuple[csr_array, tuple[str, ...]]:
    """p[provider, requester] of (7), and what the user should know about it."""
    users = len(planner_input.device_capacity)
    met = planner_input.encounters.take(planner_input.encounters.device != planner_input.encounters.other)
    chance = summed(met.device, met.other, met.seconds, (users, users))  # [requester, provider]
    if not planner_input.observation.given and chance.nnz:
        requester, provider = row_numbers(chance), chance.indices
        total = planner_input.observation.contact_seconds or 1.0
        encounter = np.minimum(chance.data / total, 1)  # (3)
        content = content_factor(request_counts(planner_input), requester, provider)
        relationship = _relationship_factor(planner_input, social, requester, provider)
        chance.data = encounter * (social.omega * content + (1 - social.omega) * relationship)  # (6), (7)
        chance.eliminate_zeros()
    sums = chance.sum(axis=1)
    return scale_rows(chance, 1 / np.maximum(sums, 1)).T.tocsr(), _scaling_note(sums)


def content_factor(counts: csr_array, user: IdArray, other: IdArray) -> FloatArray:
    """C of (4) for these pairs; 0 for a user who has asked for nothing."""
    unit = scale_rows(counts, ratio(1, np.sqrt(counts.multiply(counts).sum(axis=1))))
    users = unit.shape[0]
    keys = np.minimum(user, other).astype(np.int64) * users + np.maximum(user, other)
    pairs, pair_of = np.unique(keys, return_inverse=True)
    low, high = np.divmod(pairs, users)
    length = np.diff(unit.indptr).astype(np.int64)
    work = np.cumsum(length[low] + length[high])
    askers = np.bincount(unit.indices).astype(float)
    # Few users who all meet are quicker by one product, many who meet few are quicker pair by pair.
    if users**2 <= _ENTRIES_AT_ONCE and len(work) and (askers**2).sum() < work[-1]:
        cosine = (unit @ unit.T).toarray()[low, high]
    else:
        batches = np.split(np.arange(len(pairs)), np.flatnonzero(np.diff(work // _ENTRIES_AT_ONCE)) + 1)
        with ThreadPoolExecutor(2) as threads:  # SciPy lets go of the GIL
            sums = threads.map(lambda rows: unit[low[rows]].multiply(unit[high[rows]]).sum(axis=1), batches)
            cosine = np.concatenate(list(sums))
    return np.asarray(np.minimum(cosine, 1)[pair_of], float)


def _relationship_factor(
    planner_input: PlannerInput, social: Social, user: IdArray, other: IdArray
) -> FloatArray:
    """R of (5) for these pairs."""
    users = len(planner_input.device_capacity)
    close, normal, stranger = social.alpha
    factor = np.full(len(user), stranger)
    for kind, alpha in ((NORMAL_FRIEND, normal), (CLOSE_FRIEND, close)):
        ties = planner_input.ties.take(planner_input.ties.kind == kind)
        tied = summed(ties.device, ties.other, np.ones(len(ties)), (users, users))
        factor[entries(tied, user, other) > 0] = alpha
    return factor


def _scaling_note(sums: FloatArray) -> tuple[str, ...]:
    over = int((sums > 1 + _ROUNDING).sum())
    if not over:
        return ()
    return (
        f"The sharing probabilities of {over:,} of {len(sums):,} users added up to more than 1 "
        f"(at most {sums.max():.3g}), and were scaled down to 1.",
    )
