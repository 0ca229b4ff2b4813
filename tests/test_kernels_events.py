"""The kernels of networks, against plain lists in Python and numpy's Philox."""

import heapq
import itertools

import numpy as np
import pytest
from networks import PATCH
from numpy.testing import assert_allclose, assert_array_equal
from running import simulate

from rdhpc.model.description import Setting
from rdhpc.model.expression import ONE
from rdhpc.model.network import PoissonTrains
from rdhpc.native.arrays import Operand
from rdhpc.native.schedule import Call, Pass, Schedule
from rdhpc.solvers.network.events import Events
from rdhpc.solvers.network.random import Stream
from rdhpc.solvers.network.sources import Poisson


def run_kernel(name, count, *operands, start_ms=0.0):
    wrapped = [one.operand if isinstance(one, Events) else Operand(one) for one in operands]
    assert not Pass("test", [Call(name, count, wrapped)]).run(start_ms, 1.0)


def events(times_ms=(), indices=()):
    made = Events()
    made.extend(times_ms, indices)
    return made


def pairs(listed):
    return listed.items[["time_ms", "index"]].tolist()


def test_events_are_sorted_by_time_then_index_then_serial():
    keys = np.random.default_rng(0).integers(0, 4, (3, 300))
    listed = events(keys[0], keys[1])
    listed.items["serial"] = keys[2]
    run_kernel("rd_sort_spikes", 0, listed)
    assert listed.items[["time_ms", "index", "serial"]].tolist() == sorted(zip(*keys, strict=True))


def test_a_spike_arrives_by_each_of_its_connections_at_the_nearest_step():
    delays_ms = [[0.1, 0.2, 2.3], [], [1.1], [0.3, 1.4, 1.45]]
    starts = np.cumsum([0, *map(len, delays_ms)])
    spikes = [(0.1, 2), (0.15, 0), (0.2, 1), (0.25, 3), (0.35, 0)]
    expected = [
        (time_ms + delay_ms, 10 + starts[source] + i)
        for time_ms, source in spikes
        for i, delay_ms in enumerate(delays_ms[source])
    ]
    fired, flying = events(*zip(*spikes, strict=True)), events()
    wires = (starts, np.concatenate(delays_ms), 10 + np.arange(starts[-1]))
    for step in range(5):
        arrivals = events()
        run_kernel("rd_carry_spikes", 0, fired, flying, arrivals, *wires, start_ms=step)
        assert sorted(pairs(arrivals)) == sorted(one for one in expected if round(one[0]) == step)
        fired = events()


def test_arrivals_and_synapses_add_to_their_places():
    places, weights = np.array([2, 0, 2], np.int32), np.array([1.0, 10, 100])
    variable, gains = np.ones(3), np.array([0.5, 2])
    run_kernel(
        "rd_add_arrivals", 0, events([0] * 4, [2, 1, 0, 2]), variable, gains, places, weights
    )
    assert_array_equal(variable, [1 + 20.5, 1, 1 + 2.5 + 2 * 200.5])
    run_kernel("rd_sum_synapses", 3, variable, places, weights)
    assert_array_equal(variable, [10, 1, 101])


def test_listed_spikes_fire_at_the_nearest_step():
    times_ms, fired, count = np.array([0.2, 0.7, 1.4, 1.6]), events(), np.zeros(1, np.int64)
    for step, due in enumerate([1, 3, 4, 4]):
        run_kernel("rd_fire_listed", 4, fired, times_ms, np.arange(4), count, start_ms=step)
        assert pairs(fired) == list(zip(times_ms, range(due), strict=False))


def test_poisson_spikes_are_sums_of_exponential_draws():
    random, fired, size, start_ms, stop_ms = Stream(5), events(), 4, 0.7, 6.2
    trains = PoissonTrains("input", None, Setting(ONE, ()), start_ms, stop_ms)
    poisson = Poisson(trains, random, range(3, 6), range(20, 20 + 3 * size), None, 1.0)
    Schedule([Pass("test", poisson.calls(fired))], 1.0).advance(0, 9)

    def words(stream, draw):
        counter = np.array([stream - 1, draw, 0, 0], np.uint64)  # numpy adds one before it draws
        return np.random.Philox(counter=counter, key=np.array(random.key)).random_raw(2) / 2.0**64

    expected = []
    for i, stream in enumerate(range(3, 6)):
        gaps, choices = np.array([words(stream, draw) for draw in range(60)]).T
        times_ms = start_ms + np.cumsum(-np.log(gaps)) / size
        chosen = 20 + size * i + np.floor(size * choices[1:])
        expected += [one for one in zip(times_ms, chosen, strict=False) if one[0] < stop_ms]
    assert_allclose(sorted(pairs(fired)), sorted(expected), rtol=1e-12)


# Its trace depends on the time, flag and connection of every event, and on their order.
CHATTY = """
NEURON { POINT_PROCESS chatty  NONSPECIFIC_CURRENT i }
ASSIGNED { i (nA) }
STATE { trace }
INITIAL { trace = 0 }
BREAKPOINT { i = 0 }
NET_RECEIVE (w, count) {
    count = count + 1
    trace = 0.9 * trace + t + 3 * flag + w * count
    if (flag == 0) { net_send(4 * w, 1)  net_send(w, 2)  net_send(w, 3)  net_send(5 * w, 4) }
    if (flag == 2) { net_move(t + w / 2) }
}
"""


def chatty_trace(spikes, weights):
    serials, counts, trace = itertools.count(1), [0] * len(weights), 0
    queue = [(time, wire, 0, 0) for wire, times in enumerate(spikes) for time in times]
    while queue:
        heapq.heapify(queue)
        time, wire, _, flag = heapq.heappop(queue)
        counts[wire] += 1
        w = weights[wire]
        trace = 0.9 * trace + time + 3 * flag + w * counts[wire]
        if flag == 0:
            sent = ((4 * w, 1), (w, 2), (w, 3), (5 * w, 4))
            queue += [(time + delay, wire, next(serials), mark) for delay, mark in sent]
        if flag == 2:
            last = max((event for event in queue if event[3] == 1), key=lambda event: event[2])
            queue[queue.index(last)] = (time + w / 2, *last[1:])
    return trace


@pytest.mark.parametrize("dt_ms", [0.125, 1, 10])
def test_events_that_a_synapse_sends_and_moves_act_in_order_at_any_step(tmp_path, dt_ms):
    spikes, weights = [[1, 1.1, 3.3], [1, 2.9], [1.05, 3.35]], [0.31, 0.47, 0.13]
    (tmp_path / "chatty.mod").write_text(CHATTY)
    config = f"""{PATCH}
[mechanisms.chatty]
file = "chatty.mod"
[synapses.syn]
at = "soma"
mechanism = "chatty"
[record.trace]
what = "trace_syn"
"""
    for i, (times, weight) in enumerate(zip(spikes, weights, strict=True)):
        config += f"[trains.input{i}]\ntimes = {times}\n"
        config += f'[connections.drive{i}]\nfrom = "input{i}"\nto = "syn"\nweight = {weight}\n'
    found = simulate(config, tmp_path, [f"run.dt={dt_ms}"])["trace"][-1, 0]
    assert found == pytest.approx(chatty_trace(spikes, weights), rel=1e-12)
