"""kernels/schedule.c and substeps.c: which calls are made, on what, and when.

Python's threads stand for the ranks of a team."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rdhpc.native.arrays import Operand, by_block, by_thread, zeros
from rdhpc.native.schedule import Call, Pass, Schedule, Team
from rdhpc.native.substeps import Substeps

PATIENCE_SECONDS = 20


def counting(operand):
    """Adds one to the number at `operand`."""
    one, first, limit = np.ones(1), np.zeros(1, np.int32), np.array([np.inf])
    return Call("rd_deposit", 1, [operand, *map(Operand, (first, one, one, limit))])


def logging(log, name, **options):
    return Pass("test", [Call(lambda *span: log.append((name, *span)))], **options)


def test_a_pass_spans_its_steps_and_substeps_divide_theirs():
    log = []
    halves = Substeps("test", [logging(log, "a"), logging(log, "b")], 2)
    assert Schedule([halves, logging(log, "slow", every=3)], 2.0).advance(4, 6) == 6
    quick = [(name, start, 1) for start in range(8, 12) for name in "ab"]
    assert log == [*quick, ("slow", 6, 6)]


def test_a_fault_ends_the_steps_at_once():
    log = []
    faulty = Pass("test", [Call(lambda start_ms, _: start_ms == 2)])
    assert Schedule([faulty, logging(log, "later")], 1.0).advance(0, 5) == 2
    assert log == [("later", 0, 1), ("later", 1, 1)]


def test_operands_move_with_the_block_the_thread_and_the_run():
    blocks, threads, runs = zeros((9, 8)), zeros((3, 8)), zeros(3)
    operands = (by_block(blocks[:7]), by_thread(threads), Operand(runs, run_stride=8))
    shared = Pass("test", map(counting, operands[:2]), blocks=7, threads=3)
    alone = Pass("test", [counting(operands[2])])
    began = time.monotonic()
    Schedule([shared, alone], 1.0).advance(0, 2)
    assert 0 < shared.state.seconds < time.monotonic() - began
    assert_array_equal(blocks[:, 0], [2] * 7 + [0] * 2)
    assert threads[:, 0].sum() == 14
    assert_array_equal(runs, [1, 1, 0])


def test_a_quick_thread_takes_the_blocks_that_slow_ones_have_not_begun():
    quick, begun, uses = threading.get_ident(), [], zeros((3, 8))
    all_have_come, all_are_begun = threading.Barrier(3), threading.Event()

    def work(*_):
        own = threading.get_ident()
        begun.append(own)
        if begun.count(own) == 1:
            all_have_come.wait(PATIENCE_SECONDS)
        if len(begun) == 12:
            all_are_begun.set()
        return own != quick and not all_are_begun.wait(PATIENCE_SECONDS)

    assert not Pass("test", [Call(work), counting(by_thread(uses))], 12, threads=3).run()
    assert_array_equal(uses[:, 0], [10, 1, 1])


def in_a_team(size, passes_of, steps=1):
    """The step that each rank reaches. `passes_of` takes a rank's `Team`."""
    words = Team.words(size)
    shared = zeros(3 * words, np.int64)
    teams = [Team(shared[words:], rank, size) for rank in range(size)]
    schedules = [Schedule(passes_of(team), 1.0) for team in teams]
    began = time.monotonic()
    with ThreadPoolExecutor(size) as pool:
        reached = list(pool.map(lambda schedule: schedule.advance(0, steps), schedules))
    assert 0 < max(team.waited_seconds for team in teams) < time.monotonic() - began
    assert not shared[:words].any() and not shared[2 * words :].any()
    return reached


@pytest.mark.parametrize("blocks", [1, 2, 11])
@pytest.mark.parametrize("threads", [1, 2])
def test_a_team_does_each_block_once(blocks, threads):
    counts = zeros((blocks + 8, 8))
    calls = [counting(Operand(counts[4:], block_stride=counts.strides[0]))]
    reached = in_a_team(5, lambda team: [Pass("test", calls, blocks, threads, team=team)], 2)
    assert reached == [2] * 5
    assert_array_equal(counts[:, 0], np.pad([2] * blocks, 4))


def test_a_lone_block_goes_to_the_first_rank():
    log = []
    in_a_team(3, lambda team: [logging(log, team.rank, team=team)])
    assert log == [(0, 0, 1)]


@pytest.mark.parametrize("quick", [0, 1, 2])
def test_a_quick_rank_takes_the_blocks_that_slow_ones_have_not_begun(quick):
    blocks, begun, all_are_begun = 12, [], threading.Event()

    def passes_of(team):
        def work(*_):
            begun.append(team.rank)
            if len(begun) == blocks:
                all_are_begun.set()
            return team.rank != quick and not all_are_begun.wait(PATIENCE_SECONDS)

        return [Pass("test", [Call(work)], blocks, team=team)]

    assert in_a_team(3, passes_of) == [1, 1, 1]
    assert begun.count(quick) >= blocks - 2


def test_a_fault_in_a_rank_s_own_pass_stops_its_team():
    def passes_of(team):
        own = Pass("test", [Call(lambda start_ms, _: team.rank == 1 and start_ms == 2)])
        return [own, logging([], "shared", team=team)]

    assert in_a_team(3, passes_of, 5) == [2, 2, 2]
