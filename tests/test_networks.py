"""Trains, connections, and spikes between ranks."""

import numpy as np
import pytest
from networks import BALL_AND_STICK, PATCH, with_mechanisms
from running import assert_same_bits, run, simulate

# A synapse that never decays counts its events. They are far too weak to matter.
COUNTERS = (
    PATCH.replace("duration = 20", "duration = 200").replace("dt = 0.025", "dt = 0.5")
    + """
count = 400
within = { lo = [0, 0, 0], hi = [100, 100, 100] }
[synapses.syn]
tau = 1e30
count = 10
[connections.drive]
from = "input"
to = "syn"
weight = 1e-12
[record.events]
what = "g_syn / 1e-12"
every = 50
[trains.input]
"""
)


def test_poisson_counts_have_their_mean_and_variance_and_are_independent(tmp_path):
    events = simulate(COUNTERS + 'rate = "40 Hz"\nstart = 50', tmp_path)["events"]
    assert not events[1].any()
    counts = np.diff(events[1:], axis=0)
    assert counts.mean() == pytest.approx(20, abs=4 * np.sqrt(20 / 1200))
    assert counts.var() == pytest.approx(20, rel=4 * np.sqrt(2 / 1200))
    assert abs(np.corrcoef(counts[0], counts[1])[0, 1]) < 4 / np.sqrt(400)


def test_poisson_spikes_follow_the_seed_and_not_dt_or_other_tables(tmp_path):
    config = COUNTERS + 'rate = "40 Hz"\nstop = 190'
    first = simulate(config, tmp_path)["events"][-1].round()
    others = config.replace(
        "[connections.drive]",
        "[synapses.more]\ntau = 1\n[connections.other]\n"
        'from = "input"\nto = "more"\nweight = 0\n[connections.drive]',
    )
    np.testing.assert_array_equal(
        simulate(others, tmp_path, ["run.dt=0.1"])["events"][-1].round(), first
    )
    assert np.mean(simulate(config, tmp_path, ["run.seed=1"])["events"][-1].round() == first) < 0.1


def test_a_poisson_rate_can_vary_in_time_and_between_cells(tmp_path):
    result = simulate(COUNTERS + 'rate = "t / 1000 if x < 50 else 0"', tmp_path)
    is_driven = result.positions("patch")[:, 0] < 50
    assert not result["events"][:, ~is_driven].any()
    expected = 10 * result.time("events") ** 2 / 2000 * is_driven.sum()
    errors = result["events"].sum(axis=1) - expected
    assert np.all(np.abs(errors) <= 4 * np.sqrt(expected) + 0.005 * expected)


def test_cells_that_share_a_train_get_the_same_spikes(tmp_path):
    pairs = "connections.drive.pairs=[[0, 0], [0, 1], [1, 2], [0, 3], [1, 3]]"
    events = simulate(COUNTERS + "rate = 2\ncount = 2", tmp_path, [pairs])["events"].round()
    np.testing.assert_array_equal(events[:, 0], events[:, 1])
    np.testing.assert_array_equal(events[:, 3], events[:, 0] + events[:, 2])
    assert events[-1, [0, 2]] == pytest.approx(400, abs=80)
    assert (events[:, 0] != events[:, 2]).any()
    assert not events[:, 4:].any()


def test_a_regular_train_fires_from_its_start_until_its_stop(tmp_path):
    events = simulate(COUNTERS + "interval = 20\nstart = 45\nstop = 165", tmp_path)["events"]
    np.testing.assert_allclose(events[:, 0], [0, 10, 30, 60, 60])


def test_spikes_and_connections_from_files(tmp_path):
    (tmp_path / "spikes.csv").write_text("cell,time (s)\n1,0.12\n0,0.01\n1,0.03\n")
    (tmp_path / "wires.csv").write_text(
        "source,target,weight (nS),delay\n0,5,2e-9,0\n1,5,3e-9,60\n1,7,1e-9,25\n"
    )
    config = COUNTERS.replace("weight = 1e-12", 'file = "wires.csv"') + 'file = "spikes.csv"'
    events = simulate(config, tmp_path)["events"]
    np.testing.assert_allclose(events[:, [5, 7]].T, [[0, 2, 5, 5, 8], [0, 0, 1, 2, 2]])
    assert events[-1].sum() == pytest.approx(10)


def test_a_file_can_choose_the_synapse(tmp_path):
    (tmp_path / "wires.csv").write_text("source,target,synapse\n0,0,1\n0,0,2\n0,0,2\n")
    config = BALL_AND_STICK + (
        '[synapses.syn]\ntau = 1e30\nat = ["dend(0)", "dend(0.5)", "dend(1)"]\n'
        '[trains.once]\ntimes = 1\n[record.g]\nwhat = "g_syn"\nevery = 40\n'
        '[connections.drive]\nfrom = "once"\nto = "syn"\nfile = "wires.csv"\nweight = 1e-9'
    )
    np.testing.assert_allclose(simulate(config, tmp_path)["g"][1] / 1e-9, [0] * 4 + [1, 0, 0, 0, 2])


# Every cell crosses its threshold once, in the first step, so a synapse sums its weights.
WIRED = """
[run]
duration = 3
dt = 0.5
[cells.patch]
sections.soma = { length = 10, diameter = 10 }
insert = [{ mechanism = "pas", parameters = { g = 1, e = 10 } }]
count = 1500
within = { lo = [0, 0, 0], hi = [1000, 1000, 100] }
[synapses.syn]
tau = 1e30
[connections.wires]
from = "patch"
to = "syn"
weight = 1e-12
[record.sum]
what = "g_syn / 1e-12"
every = 3
"""


def distances(result):
    points = result.positions("patch")
    found = np.linalg.norm(points[:, None] - points, axis=2)
    np.fill_diagonal(found, np.nan)
    return found


@pytest.mark.parametrize(
    ("text", "chance"),
    [
        ("0.03", lambda d: 0.03 + 0 * d),
        ("0.8 * exp(-distance / 60)", lambda d: 0.8 * np.exp(-d / 60)),
        ("min(1, (30 / distance)^2)", lambda d: np.minimum(1, (30 / d) ** 2)),
        (
            "0.5 if 300 < distance < 305 else 0.001",
            lambda d: 0.001 + 0.499 * (abs(d - 302.5) < 2.5),
        ),
        ("0.1 * sin(distance / 40)^2", lambda d: 0.1 * np.sin(d / 40) ** 2),
    ],
)
def test_connections_are_made_with_their_probability(tmp_path, text, chance):
    for power in (0, 2):  # the second weighs the far ones
        weight = f"connections.wires.weight=1e-12 * distance^{power}"
        result = simulate(WIRED, tmp_path, [f"connections.wires.probability={text}", weight])
        d = distances(result)
        p = chance(d)
        errors = result["sum"][1] - np.nansum(p * d**power, axis=1)
        variances = np.nansum(p * (1 - p) * d ** (2 * power), axis=1)
        assert abs(errors.sum()) < 4 * np.sqrt(variances.sum())
        assert np.sum(errors**2) == pytest.approx(variances.sum(), rel=0.3)


def test_a_certain_rule_makes_exactly_its_pairs(tmp_path):
    rule = "connections.wires.probability=distance < 80 and source_x <= target_x"
    weight = "connections.wires.weight=1e-12 * (1 + source)"
    result = simulate(WIRED, tmp_path, [rule, weight])
    x, numbers = result.positions("patch")[:, 0], 1 + np.arange(1500)
    expected = ((distances(result) < 80) & (x <= x[:, None])) @ numbers
    np.testing.assert_allclose(result["sum"][1], expected)
    with_self = simulate(WIRED, tmp_path, [rule, weight, "connections.wires.allow_self=true"])
    np.testing.assert_allclose(with_self["sum"][1], expected + numbers)


@pytest.mark.parametrize(("text", "variance"), [("10 + normal", 1), ("9.5 + uniform", 1 / 12)])
def test_weights_can_be_random(tmp_path, text, variance):
    rule = "connections.wires.probability=source < 4"
    sums = simulate(WIRED, tmp_path, [rule, f"connections.wires.weight=1e-12 * ({text})"])["sum"]
    assert sums[1, 4:].mean() == pytest.approx(40, abs=4 * np.sqrt(4 * variance / 1496))
    assert sums[1, 4:].var() == pytest.approx(4 * variance, rel=0.15)


def test_one_table_gives_two_kinds_of_synapse_the_same_connections(tmp_path):
    config = (
        WIRED + '[synapses.twin]\ntau = 1e30\n[record.twin]\nwhat = "g_twin / 1e-12"\nevery = 3'
    )
    settings = ["connections.wires.probability=0.01", 'connections.wires.to=["syn", "twin"]']
    result = simulate(config, tmp_path, settings)
    assert result["sum"][1].std() > 3
    np.testing.assert_array_equal(result["sum"], result["twin"])


RING = (
    BALL_AND_STICK
    + """
positions = [[0, 0, 0], [0, 50, 0], [0, 100, 0]]
[synapses.syn]
tau = 2
at = "dend(0.5)"
[trains.kick]
times = [1]
[connections]
kick = { from = "kick", to = "syn", pairs = [[0, 0]], weight = 0.03 }
ring = { from = "cell", to = "syn", pairs = [[0, 1], [1, 2], [2, 0]], weight = 0.03, delay = 5 }
"""
)


def test_a_spike_goes_round_a_ring_as_in_neuron(tmp_path):
    """NEURON rounds each spike up to a step, which adds half a step at each cell."""
    times, cells = simulate(RING, tmp_path, ["run.dt=0.001"]).spikes("cell")
    assert cells.tolist() == [0, 1, 2, 0, 1, 2]
    np.testing.assert_allclose(times, [2.32, 8.64, 14.96, 21.29, 27.62, 33.95], atol=0.01)


@pytest.mark.parametrize("delay", [0.025, 0.04, 3.333, 12])
def test_an_event_acts_at_the_step_nearest_to_its_spike_plus_its_delay(tmp_path, delay):
    config = RING + '[record.g]\nwhat = "g_syn"\nat = "dend(0.5)"'
    result = simulate(config, tmp_path, [f"connections.ring.delay={delay}"])
    step = np.argmax(result["g"][:, 1] > 0) - 1
    assert step == round((result.spikes("cell")[0][0] + delay) / 0.025)


def mixed_network(folder):
    """Every kind of source, rule and synapse, with potassium that feeds back."""
    return (
        with_mechanisms(BALL_AND_STICK, folder, "saturating", "depressing", "moved")
        + """
[cells.other]
count = 2
sections.soma = { length = 20, diameter = 20 }
insert = [{ mechanism = "hh" }]
[ecs]
lo = [0, 0, 0]
hi = [400, 100, 100]
dx = 50
dt = 0.1
volume_fraction = 0.2
outside = "bath"
[species]
k = { regions = "ecs", charge = 1, d = 2, initial = 2.5 }
glu = { regions = "ecs", d = 0.5 }
[synapses]
fast = { cells = ["cell", "other"], kind = "alpha", tau = 1, count = 50, release.glu = 0.01 }
slow = { cells = ["cell", "other"], mechanism = "saturating", count = 3 }
tiring = { cells = "cell", mechanism = "depressing", on = "dend" }
pulse = { cells = "cell", mechanism = "moved", count = 2, parameters.pulse = 6 }
[trains]
private = { rate = "0.02 + t / 4000" }
shared = { rate = "200 Hz", count = 4 }
listed = { times = [3, 16, 16, 17.5] }
[connections.private]
from = "private"
to = ["fast", "slow", "tiring"]
weight = "0.004 * uniform"
[connections.outside]
from = ["shared", "listed"]
to = ["fast", "tiring", "pulse"]
probability = 0.5
weight = 0.001
delay = "6 * uniform"
[connections.recurrent]
from = ["cell", "other"]
to = ["fast", "slow", "tiring"]
probability = "min(1, 2 * exp(-distance / 150))"
weight = "0.003 * uniform"
delay = "0.8 + distance / 40"
[record]
v = { what = "v", cells = ["cell", "other"], every = 1 }
open = { what = "open_slow + g_tiring", cells = "cell", every = 1 }
glu = { what = "glu", every = 10 }
"""
    )


@pytest.mark.parametrize(("count", "machines"), [(1, [(4, 1)]), (23, [(2, 1), (3, 1)])])
def test_ranks_give_the_same_bits(tmp_path, count, machines):
    config, settings = mixed_network(tmp_path), [f"cells.cell.count={count}"]
    alone = simulate(config, tmp_path, settings)
    assert len(alone.spikes("cell")[0]) > count
    for ranks, threads in machines:
        assert_same_bits(alone, simulate(config, tmp_path, settings, ranks, threads))


def test_threads_give_the_same_bits(tmp_path):
    config = mixed_network(tmp_path).replace("min(1, 2 * exp(-distance / 150))", "0.02")
    settings = ["cells.cell.count=900", "run.duration=10"]
    alone = simulate(config, tmp_path, settings)
    assert len(alone.spikes("cell")[0]) > 500
    assert_same_bits(alone, simulate(config, tmp_path, settings, threads=2))


def test_a_resumed_network_keeps_its_spikes_in_flight(tmp_path):
    config, settings = mixed_network(tmp_path), ["cells.cell.count=7"]
    unbroken = simulate(config, tmp_path, settings)
    first = simulate(config, tmp_path, [*settings, "run.duration=18.3"], ranks=2)
    resumed = simulate(config, tmp_path, settings, options=["--resume"], output=first.path)
    assert_same_bits(unbroken, resumed)


def test_a_fault_on_one_rank_stops_those_that_wait_for_its_spikes(tmp_path):
    config = RING + 'bad = { from = "bad", to = "syn", weight = 0 }\n'
    config += '[trains.bad]\nrate = "-1 if t > 7 and cell == 2 else 0"'
    result = run(config, tmp_path, ranks=2)
    assert result.exit_status == 1
    assert "trains.bad" in result.stderr
    assert "-1 for cell 2 at t = 7.05" in result.stderr


def test_a_rate_is_not_blamed_for_a_fault_after_its_train_has_stopped(tmp_path):
    config = COUNTERS + 'rate = "0.1 - t / 100"\nstop = 5'
    settings = [
        "ecs={lo = [-50, -50, -50], hi = [150, 150, 150], dx = 200}",
        'species.c={regions = "ecs", initial = 1}',
        'rates.growth={species = "c", rate = "c"}',
    ]
    result = run(config, tmp_path, settings)
    assert result.exit_status == 1
    assert "c[ecs] ran away" in result.stderr
