"""A script that uses edgecache, and does so again in forked workers. Its status is 0 if all agree."""

import multiprocessing
import sys

import gymnasium
import numpy as np
import polars
import pytest
from scipy.sparse import csr_array

import edgecache
from core.schemes.programs import highs
from launch.forking import polars_would_hang
from launch.results import files

PATIENCE = 100  # seconds, after which a worker is taken to hang
files._ROWS_FOR_POLARS = 1
log, generated = map(edgecache.load_scenario, sys.argv[1:])


def trial(scenario):
    return edgecache.run(scenario, by="simulate")


def what_cannot_work():
    result = trial(generated)
    for use in (
        lambda: result.requests.filter(user="u00"),
        lambda: result.requests["size"],
        here.plot,
        lambda: edgecache.differences(here.requests),
    ):
        with pytest.raises(edgecache.RunError, match="spawn"):
            use()


def solve_with_highs():
    """Three knapsacks, which are enough for HiGHS to use its thread."""
    worth, *weights = np.random.default_rng(1).integers(5, 90, (4, 25)).astype(float)
    program = highs.Program(-worth, csr_array(weights), np.full(3, 400.0), np.ones(25))
    solver = highs.load(program, np.ones(25, bool))
    solver.run()
    return solver.getObjectiveValue()


fork = multiprocessing.get_context("fork")
with fork.Pool(1) as pool:  # to have loaded Polars does no harm
    assert not pool.apply_async(polars_would_hang).get(PATIENCE)

here, optimum = trial(generated), solve_with_highs()
with fork.Pool(1) as pool:
    there = pool.apply_async(trial, [generated]).get(PATIENCE)
    assert here.report["tiers"] == there.report["tiers"] and here.requests.equals(there.requests)
    assert isinstance(there.requests, polars.DataFrame)
    assert pool.apply_async(solve_with_highs).get(PATIENCE) == optimum
    pool.apply_async(what_cannot_work).get(PATIENCE)

vector = gymnasium.vector.AsyncVectorEnv([lambda: edgecache.PlacementEnv(log)], context="fork")
vector.reset_async()
assert np.array_equal(
    vector.reset_wait(PATIENCE)[0]["size"][0], edgecache.PlacementEnv(log).reset()[0]["size"]
)
vector.close()
