"""Algorithm 1: the exact penalty method (EPM) for problem (14)."""

from dataclasses import dataclass
from typing import Literal

import highspy
import numpy as np

from core.schemes.common.policy import Job
from core.schemes.programs.highs import Program, load
from protocol.tables import FloatArray

# The paper leaves the next four open. ρ starts low, so that the first rounds follow F, and grows quickly.
FIRST_PENALTY = 0.01  # ρ(0), as a share of a typical coefficient of F
GROWTH = 5.0  # Δ
INNER_ROUNDS = 2  # T
TOLERANCE = 1e-6  # ε
MOST_ROUNDS = 40  # not in the paper, whose loop need not end

Ending = Literal[
    "converged", "reached a fixed point", "hit the round limit", "ran out of time", "failed in HiGHS"
]


@dataclass(frozen=True, slots=True)
class Relaxed:
    """Where the method stopped. Only if it converged are all values 0 or 1."""

    values: FloatArray  # (π + 1) / 2: the x and z of (12)
    ending: Ending


def exact_penalty(program: Program, job: Job) -> Relaxed:
    """Run the method on problem (12). HiGHS works on (π + 1) / 2, for which Ω is (12b) and (12c).

    The paper solves (18) by an interior point method. The simplex method lets a round start from the last.
    """
    count = len(program.cost)  # G
    if count == 0:
        return Relaxed(np.zeros(0), "converged")
    gradient = program.cost / _norm(program.cost)  # of F, scaled so that L = 1
    solver, columns = load(program), np.arange(count, dtype=np.int32)
    # Line 1
    pi, v = np.full(count, -1.0), np.zeros(count)
    penalty = FIRST_PENALTY / np.sqrt(count)
    for step in range(1, MOST_ROUNDS + 1):  # lines 2 and 7
        # Line 3: the π-subproblem (18). The factor keeps its costs near 1, as HiGHS likes them.
        solver.changeColsCost(count, columns, (gradient - penalty * v) / (penalty + count**-0.5))
        solver.setOptionValue("time_limit", solver.getRunTime() + job.seconds_left)
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return Relaxed((pi + 1) / 2, "ran out of time" if job.expired else "failed in HiGHS")
        before, pi = pi, 2 * np.array(solver.getSolution().col_value) - 1
        # Line 4: the v-subproblem (19), by (17)
        v = np.sqrt(count) * pi / _norm(pi)
        # Line 5
        if abs((pi * v).sum() - count) <= TOLERANCE:
            return Relaxed((pi + 1) / 2, "converged")
        # A full cache keeps one content fractional whatever the penalty, so line 5 may never hold.
        stuck = np.abs(pi - before).max() <= TOLERANCE
        if stuck and penalty == 2:
            return Relaxed((pi + 1) / 2, "reached a fixed point")
        # Line 6: (20). Once π is stuck, further rounds at this penalty would only repeat it.
        if stuck or step % INNER_ROUNDS == 0:
            penalty = min(2, penalty * GROWTH)
    return Relaxed((pi + 1) / 2, "hit the round limit")


def _norm(vector: FloatArray) -> float:
    """The Euclidean norm, or 1 for a zero vector.

    `np.linalg.norm` would wake the threads of BLAS, which then take processor time from HiGHS.
    """
    return float(np.sqrt((vector**2).sum())) or 1.0
