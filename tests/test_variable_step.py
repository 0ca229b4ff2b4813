"""With rtol or atol, against closed forms and SciPy's Radau at a much tighter tolerance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from running import assert_same_bits, run, simulate
from scipy.integrate import solve_ivp
from scipy.special import exprel

BOX = "ecs = { lo = [0, 0, 0], hi = [1, 1, 1], dx = 1 }\n"

ROBERTSON = """
run = { duration = 4e5, dt = 1e-3, rtol = 1e-6, atol = 1e-9 }
cells.tube.sections.dend = { length = 1, diameter = 1 }
regions.cyt = {}
species.a = { regions = "cyt", initial = 1 }
species.b = { regions = "cyt", atol_scale = 1e-4 }
species.c = { regions = "cyt" }
reactions.slow = { equation = "a -> b", kf = 0.04 }
reactions.fast = { equation = "2 b -> b + c", kf = 3e7 }
reactions.back = { equation = "b + c -> a + c", kf = 1e4 }
record.a = { what = "a", every = 4e4, reduce = "mean" }
record.b = { what = "b", every = 4e4, reduce = "mean" }
record.all = { what = "a + b + c", every = 4e4, reduce = "mean" }
"""

NEURON = """
run = { duration = 2000, dt = 0.025, rtol = 1e-5, atol = 1e-7, temperature = 6.3 }
cells.n = { sections.soma = { length = 20, diameter = 20 }, insert = [{ mechanism = "hh" }] }
stimuli.step = { kind = "current", at = "soma(0.5)", amplitude = 0.2, start = 1500.01, stop = 1540 }
record.v = { what = "v", at = "soma(0.5)", every = 100 }
"""

TISSUE = """
run = { duration = 200, dt = 0.5, rtol = 1e-4 }
ecs = { lo = [0, 0, 0], hi = [50, 40, 30], dx = 10, volume_fraction = "0.1 + x / 500" }
mechanisms.leak.currents = { k = "0.001 * (v - ek)", nonspecific = "0.001 * (v + 40)" }
regions.cyt.side = "inside"
species.k = { regions = ["ecs", "cyt"], charge = 1, d = 2, initial = { ecs = 3, cyt = 140 } }
record.out = { what = "k[ecs]", every = 50 }
record.grid = { what = "k[ecs]", every = 50, reduce = "amount" }
record.cells = { what = "k[cyt]", every = 50, reduce = "amount" }
[cells.n]
positions = [[3, 5, 5], [22, 25, 15]]
sections.soma = { length = 16, diameter = 8, nseg = 3 }
insert = [{ mechanism = "leak" }]
"""


def test_a_stiff_network_over_eight_decades_of_time(tmp_path):
    def rates(_, y):
        slow, fast, back = 0.04 * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
        return [back - slow, slow - fast - back, fast]

    result = simulate(ROBERTSON, tmp_path)
    times = result.time("a")
    exact = solve_ivp(rates, (0, 4e5), [1, 0, 0], "Radau", times, rtol=1e-10, atol=1e-16).y
    assert_allclose(result["a"], exact[0], rtol=2e-5)
    assert_allclose(result["b"], exact[1], rtol=2e-5)
    assert_allclose(result["all"], 1, rtol=1e-12)
    assert result.attributes["steps"] < 1000


def test_the_error_follows_the_tolerance(tmp_path):
    config = f"""{BOX}
    run = {{ duration = 10, dt = 0.01 }}
    states.p = {{ regions = "ecs", initial = 1 }}
    states.q = {{ regions = "ecs" }}
    rates = {{ p = {{ species = "p", rate = "-q" }}, q = {{ species = "q", rate = "p" }} }}
    record.p = {{ what = "p", every = 10, reduce = "mean" }}
    """
    steps = []
    for atol in (1e-3, 1e-6, 1e-9):
        result = simulate(config, tmp_path, [f"run.atol={atol}"])
        assert result["p"][-1] == pytest.approx(np.cos(10), abs=10 * atol)
        steps.append(result.attributes["steps"])
    assert steps[0] < steps[1] < steps[2] < 1000


def test_atol_scale_resolves_a_species_far_below_atol(tmp_path):
    config = f"""{BOX}
    run = {{ duration = 5, dt = 5, atol = 1e-6 }}
    species.trace = {{ regions = "ecs", initial = 1e-9 }}
    reactions.decay = {{ equation = "trace ->", kf = 1 }}
    record.trace = {{ what = "1e9 * trace", reduce = "mean" }}
    """
    assert simulate(config, tmp_path)["trace"][-1] != pytest.approx(np.exp(-5), abs=1e-3)
    scaled = simulate(config, tmp_path, ["species.trace.atol_scale=1e-9"])
    assert scaled["trace"][-1] == pytest.approx(np.exp(-5), abs=1e-6)


def test_it_lands_on_events_sources_and_frames_between_ticks(tmp_path):
    config = f"""{BOX}
    run = {{ duration = 1000, dt = 7, rtol = 1e-8 }}
    parameters.decay = 0
    species.a = {{ regions = "ecs" }}
    sources.puff = {{ species = "a", at = [0, 0, 0], rate = 1000, start = 600.123, stop = 600.124 }}
    rates.late = {{ species = "a", rate = "100 if 700.5 < t < 700.51 else 0" }}
    reactions.fade = {{ equation = "a ->", kf = "decay" }}
    events = [{{ at = 900.3, set.decay = 2 }}, {{ at = 900.8, set.decay = 0 }}]
    record.a = {{ what = "a", every = 125, reduce = "mean" }}
    """
    result = simulate(config, tmp_path)
    assert_allclose(result.time("a"), np.arange(9) * 125)
    assert_allclose(result["a"], [0, 0, 0, 0, 0, 1, 2, 2, 2 / np.e], rtol=1e-7)
    assert result.attributes["steps"] < 60


def test_a_pulse_train_is_not_stepped_over(tmp_path):
    config = f"""{BOX}
    run = {{ duration = 300, dt = 0.5, atol = 1e-6 }}
    species.a = {{ regions = "ecs" }}
    rates.train = {{ species = "a", rate = "1 if t % 100 > 99 else 0" }}
    record.a = {{ what = "a", every = 300, reduce = "mean" }}
    """
    assert simulate(config, tmp_path)["a"][-1] == pytest.approx(3, abs=1e-4)


PULSE = f"""{BOX}
run = {{ duration = 900, dt = 0.5, atol = 1e-7 }}
species.a = {{ regions = "ecs" }}
record.a = {{ what = "a", every = 900 }}
"""


@pytest.mark.parametrize(
    ("condition", "is_listed"),
    [
        ("0.499 < t / 1000 < 0.501", True),
        ("0 < t - 499 < 2", True),
        ("-3 < 1500 - 3 * t < 3", True),
        ("abs(t - 500) < 1", False),
        ("499.5 < t + x < 501.5", False),
        ("onset < t < onset + 2", False),
    ],
)
def test_a_pulse_of_any_form_is_not_stepped_over(tmp_path, condition, is_listed):
    config = PULSE + "parameters.onset = 950\nevents = [{ at = 100, set.onset = 499 }]\n"
    config += f'rates.pulse = {{ species = "a", rate = "1 if {condition} else 0" }}'
    result = simulate(config, tmp_path)
    assert result["a"][-1].item() == pytest.approx(2, abs=1e-4)
    assert (result.attributes["steps"] < 60) == is_listed


def test_a_pulse_at_a_held_wall_is_not_stepped_over(tmp_path):
    wall = 'species.a.boundary={ x_lo = "1 if 499 < t < 501 else 0" }'
    result = simulate(PULSE, tmp_path, [wall, "ecs.hi=[2, 1, 1]", "species.a.d=0.001"])
    expected = -np.expm1(-0.002) * np.exp(-0.399)
    assert result["a"][-1, 1].item() == pytest.approx(expected, abs=1e-6)


def hodgkin_huxley_spikes():
    def rates(v):
        opening = [1 / exprel(-(v + 40) / 10), 0.07 * np.exp(-(v + 65) / 20)]
        closing = [4 * np.exp(-(v + 65) / 18), 1 / (1 + np.exp(-(v + 35) / 10))]
        opening.append(0.1 / exprel(-(v + 55) / 10))
        return np.array(opening), np.array([*closing, 0.125 * np.exp(-(v + 65) / 80)])

    def change(_, y, injected):
        v, m, h, n = y
        opening, closing = rates(v)
        outward = 120 * m**3 * h * (v - 50) + 36 * n**4 * (v + 77) + 0.3 * (v + 54.3)
        return [injected - outward, *(opening - (opening + closing) * y[1:])]

    def crossing(_, y, __):
        return y[0]

    crossing.direction = 1
    opening, closing = rates(-65)
    state, spikes = [-65, *(opening / (opening + closing))], []
    for span, injected in (
        ((0, 1500.01), 0),
        ((1500.01, 1540), 2e4 / (400 * np.pi)),
        ((1540, 1600), 0),
    ):
        solved = solve_ivp(
            change, span, state, "LSODA", events=crossing, args=(injected,), rtol=1e-10, atol=1e-12
        )
        state, spikes = solved.y[:, -1], [*spikes, *solved.t_events[0]]
    return spikes


@pytest.mark.parametrize("dt", [0.025, 100])
def test_a_neuron_strides_through_rest_and_spikes_on_time(tmp_path, dt):
    result = simulate(NEURON, tmp_path, [f"run.dt={dt}"])
    assert_allclose(result.spikes("n")[0], hodgkin_huxley_spikes(), atol=2e-3)
    assert result.attributes["steps"] < 2000 / 0.025 / 40


def test_a_mode_of_the_grid_decays_at_its_rate(tmp_path):
    config = """
    run = { duration = 4000, dt = 0.1, atol = 1e-7 }
    ecs = { lo = [0, 0, 0], hi = [80, 60, 40], dx = 5 }
    species.a = { regions = "ecs", d = 1, initial = "1 + cos(pi * x / 80) * cos(pi * y / 60)" }
    record.a = { what = "a", every = 200, at = [1, 1, 1] }
    """
    result = simulate(config, tmp_path)
    angles = np.pi * 2.5 / np.array([80, 60])
    decay = np.exp(-result.time("a") * (4 / 25 * np.sin(angles) ** 2).sum())
    assert_allclose(result["a"][:, 0], 1 + np.cos(angles).prod() * decay, atol=1e-7)
    assert result.attributes["steps"] < 100


def test_cells_in_tissue_conserve_and_agree_on_any_number_of_ranks(tmp_path):
    alone = simulate(TISSUE, tmp_path)
    total = alone["grid"] + alone["cells"]
    assert alone["grid"][-1] > 1.01 * alone["grid"][0]
    assert_allclose(total, total[0], rtol=1e-12)
    assert_same_bits(alone, simulate(TISSUE, tmp_path, ranks=3))


def test_a_root_of_a_vanishing_concentration_stays_real(tmp_path):
    config = """
    run = { duration = 2, dt = 0.1, rtol = 1e-3, atol = 1e-5 }
    cells.tube.sections.dend = { length = 100, diameter = 1, nseg = 100 }
    regions.cyt = {}
    species.a = { regions = "cyt", d = 1, initial = "1 if x < 1 else 0" }
    species.b = { regions = "cyt" }
    rates.b = { species = "b", rate = "sqrt(a)" }
    record.least = { what = "a", reduce = "min" }
    """
    assert (simulate(config, tmp_path)["least"] >= 0).all()


def test_a_vanishing_ion_keeps_its_nernst_potential(tmp_path):
    config = """
    run = { duration = 100, dt = 5, rtol = 1e-3, atol = 1e-4 }
    cells.n = { sections.soma = { length = 10, diameter = 10 }, insert = [{ mechanism = "leak" }] }
    mechanisms.leak.currents.ca = "1e-15 * (v - eca)"
    regions.cyt.side = "inside"
    species.ca = { regions = "cyt", charge = 2, initial = 1e-3 }
    rates.pump = { species = "ca", rate = "1e-7 - ca" }
    record.ca = { what = "ca", at = "soma(0.5)", every = 10 }
    """
    ca = simulate(config, tmp_path)["ca"][:, 0]
    assert (ca > 0).all()
    assert_allclose(ca, 1e-7 + (1e-3 - 1e-7) * np.exp(-10 * np.arange(11)), atol=1e-4)


def test_a_blow_up_stops_the_run_where_it_happens(tmp_path):
    config = f"""{BOX}
    run = {{ duration = 2, dt = 0.01, rtol = 1e-6 }}
    species.u = {{ regions = "ecs", initial = 1.25 }}
    rates.u = {{ species = "u", rate = "u^2" }}
    record.u = {{ what = "u", every = 0.25, reduce = "mean" }}
    """
    result = run(config, tmp_path)
    assert result.exit_status == 1
    assert "u[ecs] ran away" in result.stderr
    assert "t = 0.8" in result.stderr
    assert_allclose(result["u"], 1 / (0.8 - np.arange(4) / 4), rtol=1e-4)


@pytest.mark.parametrize(
    "setting", ["run.rtol=-1", "run.rtol=0", "run.atol=1 mV", "ecs.dt=1", "run.max_dt=0"]
)
def test_a_mistake_is_named(tmp_path, setting):
    result = run(TISSUE, tmp_path, [setting])
    assert result.exit_status == 2
    assert setting.split("=")[0] in result.stderr
