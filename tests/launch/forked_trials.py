"""A script that uses edgecache, and does so again in forked workers. Its status is 0 if all agree."""

import multiprocessing
import sys

import gymnasium
import numpy as np
import pytest

import edgecache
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


def table_in_a_worker():
    return trial(generated).requests.group_by("outcome").len()["len"].sum()


fork = multiprocessing.get_context("fork")
with fork.Pool(1) as pool:  # the parent has not used Polars yet, so the worker can
    assert pool.apply_async(table_in_a_worker).get(PATIENCE) == 50

here = trial(generated)
with fork.Pool(1) as pool:
    there = pool.apply_async(trial, [generated]).get(PATIENCE)
    assert here.report["tiers"] == there.report["tiers"] and here.requests.equals(there.requests)
    pool.apply_async(what_cannot_work).get(PATIENCE)
    with pytest.raises(edgecache.InputError, match="no column is named 'who'"):
        pool.apply_async(trial, [edgecache.change_scenario(log, {"workload.columns.user": "who"})]).get(
            PATIENCE
        )

vector = gymnasium.vector.AsyncVectorEnv([lambda: edgecache.PlacementEnv(log)], context="fork")
vector.reset_async()
assert np.array_equal(
    vector.reset_wait(PATIENCE)[0]["size"][0], edgecache.PlacementEnv(log).reset()[0]["size"]
)
vector.close()
