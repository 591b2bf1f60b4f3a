"""Linear programs, and the way into HiGHS."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy.sparse import csr_array

from protocol.tables import BoolArray, FloatArray


@dataclass(frozen=True, slots=True)
class Program:
    """Minimize cost·x subject to rows·x ≤ limits and 0 ≤ x ≤ upper."""

    cost: FloatArray
    rows: csr_array
    limits: FloatArray
    upper: FloatArray


def load(program: Program, integer: BoolArray | None = None) -> highspy.Highs:
    """A silent solver with the program in it. One thread keeps its results repeatable."""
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
