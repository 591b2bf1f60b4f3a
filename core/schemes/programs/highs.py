"""Linear programs, and solving them with HiGHS."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from core.schemes.common.policy import Job
from protocol.tables import BoolArray, FloatArray

# HiGHS keeps a thread between solves, even with `parallel` off. A forked child would wait for it for ever.
os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


@dataclass(frozen=True, slots=True)
class Program:
    """Minimize cost·x subject to rows·x ≤ limits and 0 ≤ x ≤ upper."""

    cost: FloatArray
    rows: csr_array
    limits: FloatArray
    upper: FloatArray


def load(program: Program, integer: BoolArray | None = None) -> highspy.Highs:
    """A silent solver with the program in it."""
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("parallel", "off")
    rows, count = program.rows, len(program.cost)
    columns = np.arange(count, dtype=np.int32)
    solver.addVars(count, np.zeros(count), program.upper)
    solver.changeColsCost(count, columns, program.cost)
    no_floor = np.full(len(program.limits), -highspy.kHighsInf)
    solver.addRows(len(no_floor), no_floor, program.limits, rows.nnz, rows.indptr, rows.indices, rows.data)
    if integer is not None:
        solver.changeColsIntegrality(count, columns, integer.astype(np.uint8))
    return solver


def solve_integer(
    program: Program,
    integer: BoolArray,
    job: Job,
    options: Mapping[str, float],
    start: FloatArray | None = None,
) -> tuple[FloatArray | None, float]:
    """The best solution found, if any, and a lower bound on its cost, which is -inf if none was proved."""
    if not len(program.cost):
        return np.zeros(0), 0.0
    if job.expired:
        return None, -np.inf
    scale = float(np.abs(program.cost).max()) / 1000 or 1.0  # HiGHS's tolerances are absolute
    solver = load(replace(program, cost=program.cost / scale), integer)
    for name, value in {**options, "time_limit": job.seconds_left}.items():
        solver.setOptionValue(name, value)
    if start is not None:
        solver.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    # HiGHS looks at its own limit too seldom in some phases.
    solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(job.expired))
    solver.run()
    if solver.getModelStatus() == highspy.HighsModelStatus.kTimeLimit or job.expired:
        job.mark_cut_short()
    info = solver.getInfo()
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    bound = info.mip_dual_bound * scale if found and np.isfinite(info.mip_dual_bound) else -np.inf
    return np.array(solver.getSolution().col_value) if found else None, bound


def sparse_rows(
    blocks: Iterable[tuple[ArrayLike, ArrayLike, ArrayLike]], rows: int, columns: int
) -> csr_array:
    """The matrix of these (row, column, value) blocks, each of whose parts may be one number."""
    parts = zip(*(np.broadcast_arrays(*block) for block in blocks), strict=True)
    row, column, value = (np.concatenate([piece.ravel() for piece in part]) for part in parts)
    return csr_array((value.astype(float), (row, column)), (rows, columns))
