"""How work is shared among the workers, which must never show in the numbers."""

import collections
import dataclasses
import itertools
import subprocess
import sys

import distributed
import numpy as np
import pytest
import xarray as xr
from dask.utils import key_split
from hypothesis import given
from hypothesis import strategies as st

import dualvol
from dualvol.clusters.local import local_client
from dualvol.passes import groups, held
from dualvol.pricing.workers import START_UP
from dualvol.store.chunks import STATES, Chunks
from dualvol_engine.numerics.least_squares import NormalEquations
from dualvol_engine.schemes.recipe import Paths
from helpers import planned, problem

pytestmark = pytest.mark.slow

BLOCKS = 11
BASKET = problem({"assets": 3, "correlation": 0.3}, steps=8, training_paths=2048 * BLOCKS - 5)
PLAN = planned(BASKET)


@given(st.integers(1, 70), st.sets(st.integers(1, 69)))
def test_the_sum_has_the_same_bits_however_the_blocks_are_shared(count, cuts):
    numbers = np.random.default_rng(count).lognormal(0, 5, (count, 40))
    leaves = [(range(b, b + 1), {0: NormalEquations(x, x, 0, 1)}) for b, x in enumerate(numbers)]
    ends = [0, *sorted(cut for cut in cuts if cut < count), count]
    shared = groups.total(groups.merged(leaves[a:b]) for a, b in itertools.pairwise(ends))[0]
    assert shared.count == count
    np.testing.assert_array_equal(shared.gram, groups.total([leaves])[0].gram)
    np.testing.assert_allclose(shared.gram, numbers.sum(axis=0))


@given(st.integers(0, 2000), st.integers(1, 3000))
def test_groups_cover_the_blocks_evenly(places, blocks):
    found = groups.groups_for(plan_of(blocks), places)
    assert list(itertools.chain(*found)) == list(range(blocks))
    assert len(found) <= (places or 2)
    assert max(map(len, found)) - min(map(len, found)) <= 1


def plan_of(blocks):
    return dataclasses.replace(PLAN, training=Paths(2048 * blocks, 2048))


@pytest.mark.parametrize(
    ("threads", "tasks", "halves"), [(1, 0, 0), (2, 0, 2), (3, 3, 0), (4, 4, 0), (16, BLOCKS, 0)]
)
def test_the_regressions_tasks_follow_the_workers(monkeypatch, threads, tasks, halves):
    """Two workers take a half of the grids each, and more take a task on each date."""
    expected = dualvol.price(BASKET).drop_vars("seconds")
    monkeypatch.setattr(groups, "_TASK", 1e-9)
    with local_client(threads) as client, distributed.get_task_stream(client) as stream:
        xr.testing.assert_identical(dualvol.price(BASKET, client).drop_vars("seconds"), expected)
    counts = collections.Counter(key_split(each["key"]) for each in stream.data)
    assert (counts["regress_block"], counts["regress_alone"]) == (8 * tasks, halves)


@pytest.mark.parametrize("dealt", [True, False])
def test_a_few_long_tasks_are_dealt_evenly_and_the_rest_left_to_the_scheduler(dealt):
    class Preferences(distributed.SchedulerPlugin):
        def transition(self, key, start, finish, *_, **__):
            if finish == "processing":
                wishes[key_split(key)][key] = cluster.tasks[key].worker_restrictions

    wishes, blocks = collections.defaultdict(dict), 4 if dealt else 5
    sized = problem(steps=64, dual_paths=blocks * planned(problem(dual_paths=10**4)).dual.block)
    assert planned(sized).dual.blocks == blocks
    with local_client(2, processes=True) as client:
        cluster = client.cluster.scheduler
        cluster.add_plugin(Preferences())
        dualvol.price(sized, client)
    shares = collections.Counter(a for each in wishes["dual_block"].values() for a in each or ())
    assert list(shares.values()) == ([2, 2] if dealt else [])
    assert list(wishes["dual_ceilings"].values()) == [None, None]


@pytest.mark.parametrize("kept", [True, False])
def test_blocks_stay_in_memory_if_they_fit_and_are_read_if_not(monkeypatch, tmp_path, kept):
    reads, read = collections.Counter(), Chunks.read
    monkeypatch.setattr(Chunks, "read", lambda *call: reads.update([call[1]]) or read(*call))
    results, counts = [], []
    for dates in (100, 3, 0):
        for module in (groups, held):
            monkeypatch.setattr(module, "BUDGET", dates * (BLOCKS + 1) * PLAN.block_date_bytes)
        result = dualvol.price(BASKET, store=tmp_path / str(dates) if kept else None)
        results.append(result.drop_vars("seconds"))
        counts.append(reads.pop(STATES, 0))
    assert counts[0] == 0 < counts[1] <= counts[2] == 8 * BLOCKS
    for each in results[1:]:
        xr.testing.assert_equal(each, results[0])


def test_a_block_that_was_only_in_a_lost_memory_is_simulated_again(monkeypatch):
    expected = dualvol.price(BASKET).drop_vars("seconds")
    monkeypatch.setattr(held.Held, "take", lambda self, block, date: None)
    xr.testing.assert_identical(dualvol.price(BASKET).drop_vars("seconds"), expected)


def test_only_work_that_outlasts_a_start_up_gets_processes():
    defaults = dict.fromkeys(["steps", "substeps", "training_paths", "policy_paths", "dual_paths"])
    basket = problem({"assets": 100, "correlation": 0.3}, **defaults)
    assert planned(problem(**defaults)).work < START_UP < planned(basket).work


def test_threads_need_no_cluster_library():
    code = f"""
import sys, dualvol
dualvol.price(dualvol.Problem(**{problem(steps=4).to_dict()}))
assert "distributed" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_teams_fit_as_well_as_one_regression_on_any_number_of_workers(monkeypatch):
    market = {"vol_min": [0.1, 0.15, 0.2], "vol_max": [0.3, 0.2, 0.4], "correlation": 0.3}
    many = problem(market, steps=8, degree=1, knots=16, training_paths=4096 * 12)
    assert len(planned(many).teams) == 12
    with local_client(3) as client:
        teamed = dualvol.price(many, client).drop_vars("seconds")
    xr.testing.assert_identical(dualvol.price(many).drop_vars("seconds"), teamed)
    monkeypatch.setattr("dualvol.planning.plan._FEWEST_TEAMS", 100)
    pooled = dualvol.price(many)
    assert pooled.regression != teamed.regression
    assert abs(pooled.lower - teamed.lower) < pooled.lower_stderr
    assert abs(pooled.upper - teamed.upper) < pooled.upper_stderr
