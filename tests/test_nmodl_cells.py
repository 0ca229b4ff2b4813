"""Mechanisms from files on a cell: their ions, their order, and what can be recorded."""

import math

import numpy as np
import pytest
from pytest import approx
from running import assert_same_bits, run, simulate

FARADAY = 96485.33212
NERNST_MV = 1e3 * 8.314462618 * (273.15 + 20) / FARADAY

FILES = {
    "squid": """
    NEURON { SUFFIX squid  USEION na READ ena WRITE ina  USEION k READ ek WRITE ik
        NONSPECIFIC_CURRENT il }
    ASSIGNED { v ena ek ina ik il speed up[3] down[3] }  STATE { x[3] }
    INITIAL {
        speed = 3^((celsius - 6.3) / 10)  rates()
        FROM n = 0 TO 2 { x[n] = up[n] / (up[n] + down[n]) }
    }
    BREAKPOINT {
        SOLVE gates METHOD cnexp
        ina = 0.12 * x[0]^3 * x[1] * (v - ena)  ik = 0.036 * x[2]^4 * (v - ek)
        il = 0.0003 * (v + 54.3)
    }
    DERIVATIVE gates {
        rates()  FROM n = 0 TO 2 { x'[n] = speed * (up[n] * (1 - x[n]) - down[n] * x[n]) }
    }
    PROCEDURE rates() {
        up[0] = 0.1 * (v + 40) / (1 - exp(-(v + 40) / 10))  down[0] = 4 * exp(-(v + 65) / 18)
        up[1] = 0.07 * exp(-(v + 65) / 20)  down[1] = 1 / (exp(-(v + 35) / 10) + 1)
        up[2] = 0.01 * (v + 55) / (1 - exp(-(v + 55) / 10))  down[2] = exp(-(v + 65) / 80) / 8
    }""",
    "influx": """
    NEURON { SUFFIX influx  USEION ca WRITE ica }  PARAMETER { amount = 0.001 }
    BREAKPOINT { ica = -amount }""",
    "pool": """
    NEURON { SUFFIX pool  USEION ca READ ica WRITE cai }
    UNITS { F = (faraday) (coulomb) }  PARAMETER { depth = 0.5 }  STATE { cai }
    BREAKPOINT { SOLVE fill METHOD cnexp }
    DERIVATIVE fill { cai' = -1e4 * ica / (2 * F * depth) }""",
    "meter": """
    NEURON { SUFFIX meter  USEION ca READ cai, eca }  STATE { first level potential }
    INITIAL { first = cai }  BREAKPOINT { SOLVE look }
    PROCEDURE look() { level = cai  potential = eca }""",
    "battery": """
    NEURON { SUFFIX battery  USEION ca WRITE eca }  INITIAL { eca = 1 }
    BREAKPOINT { eca = 1 + t }""",
    "peak": """
    NEURON { SUFFIX peak  NONSPECIFIC_CURRENT i  POINTER watched }
    PARAMETER { q = 1  celsius = 36 }  ASSIGNED { highest scale doubled }
    INITIAL { highest = -1e99  scale = 2 * q }
    BREAKPOINT { if (t > 1 && watched > highest) { highest = watched }
        doubled = scale * f(v)  i = 1e-200 * highest }
    FUNCTION_TABLE f(v)""",
    "foreign": "NEURON { SUFFIX foreign  USEION x READ xi, ex WRITE ix } BREAKPOINT { ix = ex }",
    "unsolvable": """
    NEURON { SUFFIX unsolvable }  PARAMETER { square = 4 }  STATE { a }
    INITIAL { a = 4  SOLVE start }  BREAKPOINT { SOLVE grow METHOD derivimplicit }
    NONLINEAR start { ~ a^2 = square }
    DERIVATIVE grow { a' = a^2 }""",
    "trivalent": "NEURON { SUFFIX trivalent  USEION ca READ cai VALENCE 3 }",
}
FILES["other"] = FILES["pool"]


def model(folder, inserts, records=(), rest="", **more):
    """`inserts` maps each mechanism to the rest of its entry."""
    text = "[run]\nduration = 5\ndt = 0.025\ntemperature = 20\n"
    for name in FILES.keys() & inserts.keys():
        (folder / f"{name}.mod").write_text(FILES[name])
        text += f'[mechanisms.{name}]\nfile = "{name}.mod"\n{more.get(name, "")}\n'
    entries = ", ".join(f'{{ mechanism = "{name}"{entry} }}' for name, entry in inserts.items())
    text += f"""[cells.cell]
    count = 3
    within = {{ lo = [0, 0, 0], hi = [9, 9, 9] }}
    insert = [{entries}]
    sections.soma = {{ length = 20, diameter = 20 }}
    sections.dend = {{ length = 100, diameter = 2, nseg = 3, parent = "soma" }}
    {rest}
    """
    for what in records:
        text += f'[record.{what}]\nwhat = "{what}"\nat = ["soma(0.5)", "dend(0.5)"]\nselect = 1\n'
    return text


def test_a_file_of_the_squid_axon_fires_like_the_built_in_one_on_any_ranks(tmp_path):
    step = '[stimuli.step]\nat = "soma(0.5)"\namplitude = "0.5 + 0.1 * cell"'
    config = model(tmp_path, {"squid": ""}, ["v", "x_1_squid", "speed_squid"], step)
    ours = simulate(config, tmp_path)
    assert_same_bits(ours, simulate(config, tmp_path, ranks=2))
    built_in = simulate(model(tmp_path, {"hh": ""}, ["v", "h_hh"], step), tmp_path)
    assert built_in["v"].max() > 0
    assert ours["v"] == approx(built_in["v"], abs=1e-8)
    assert ours["x_1_squid"] == approx(built_in["h_hh"], abs=1e-10)
    assert ours["speed_squid"] == approx(3**1.37)


def test_a_written_concentration_is_the_ions_where_the_mechanism_is(tmp_path):
    inserts = {"meter": "", "influx": "", "pool": ', on = "soma"'}
    records = ["cai", "eca", "first_meter", "level_meter", "potential_meter"]
    result = simulate(model(tmp_path, inserts, records, "ions.ca.inside = 1e-4"), tmp_path)
    filled = 1e-4 + 10 / FARADAY * result.time("cai")
    expected = np.stack([filled, np.full_like(filled, 1e-4)], axis=1)
    potential = NERNST_MV / 2 * np.log(2 / expected)
    assert result["cai"] == approx(expected, rel=1e-9)
    assert result["eca"] == approx(potential, rel=1e-9)
    assert result["first_meter"] == approx(1e-4)
    # As in NEURON: the new concentration, but the potential of the step's start.
    assert result["level_meter"][1:] == approx(expected[1:], rel=1e-9)
    assert result["potential_meter"][1:] == approx(potential[:-1], rel=1e-9)


def test_a_stated_reversal_potential_stays_with_a_warning(tmp_path):
    config = model(tmp_path, {"influx": "", "pool": ""}, ["eca"], "ions.ca.reversal = 140")
    result = simulate(config, tmp_path)
    assert (result["eca"] == 140).all()
    assert "although pool changes the concentration" in result.stderr


def test_a_written_reversal_potential_replaces_nernsts(tmp_path):
    result = simulate(model(tmp_path, {"battery": "", "pool": ""}, ["eca"]), tmp_path)
    assert result["eca"][:, 0] == approx(1 + result.time("eca"))


SPECIES = """[regions.cytosol]
side = "inside"
[species.ca]
regions = "cytosol"
charge = 2
initial = 1e-4
"""


def test_a_file_feeds_and_reads_a_species(tmp_path):
    config = model(tmp_path, {"influx": "", "meter": ""}, ["cai", "potential_meter"], SPECIES)
    result = simulate(config, tmp_path)
    expected = 1e-4 + 5 * 10 / (2 * FARADAY) * 4 / np.array([20, 2])
    assert result["cai"][-1] == approx(expected, rel=1e-9)
    before = result["cai"][-2, 0]
    assert result["potential_meter"][-1, 0] == approx(NERNST_MV / 2 * math.log(2 / before))


def test_pointers_tables_and_values_kept_by_breakpoint(tmp_path):
    config = model(
        tmp_path,
        {"peak": ', parameters = { watched = "-(t - 3)^2 + 7", q = "knob" }'},
        ["highest_peak", "doubled_peak"],
        "[parameters]\nknob = 3\n[[events]]\nat = 1\nset = { knob = 50 }",
        peak="tables.f = [[-70, 0], [-60, 1]]",
    )
    result = simulate(config, tmp_path)
    assert result["highest_peak"][[10, -1], 0] == approx([-1e99, 7 - 0.0125**2])
    assert result["doubled_peak"] == approx(3)  # INITIAL ran before the event
    assert "peak.mod, line 3: celsius = 36 is ignored" in result.stderr


@pytest.mark.parametrize(
    ("inserts", "rest", "more", "words"),
    [
        ({"pool": ""}, SPECIES, {}, "the species ca[cytosol] and the mechanism pool both set cai"),
        ({"pool": "", "other": ""}, "", {}, "mechanism other and the mechanism pool both set cai"),
        ({"trivalent": ""}, "", {}, "trivalent gives ca a VALENCE of 3"),
        ({"foreign": ""}, "", {}, "the Nernst potential of x needs a VALENCE"),
        ({"peak": ""}, "", {"peak": "tables.f = 1"}, "line 2: the POINTER watched needs a value"),
        ({"peak": ""}, "", {}, "line 7: FUNCTION_TABLE f has no values"),
        ({"peak": ""}, "", {"peak": "tables.g = 1"}, "no FUNCTION_TABLE 'g'"),
        ({"peak": ""}, "", {"peak": "tables.f = [1, 2]"}, "[argument, value] pairs"),
        ({"peak": ""}, "", {"peak": "tables.f = [[1, 0], [1, 2]]"}, "must be above 1"),
        ({"pool": ", parameters = { dept = 1 }"}, "", {}, "did you mean 'depth'"),
        (
            {"unsolvable": ", parameters = { square = -1 }"},
            "",
            {},
            "a_unsolvable starts as NaN: Newton's method may not have converged in the block start",
        ),
    ],
)
def test_mistakes(tmp_path, inserts, rest, more, words):
    result = run(model(tmp_path, inserts, rest=rest, **more), tmp_path)
    assert result.exit_status == 2
    assert words in " ".join(result.stderr.split())


def test_a_run_that_newtons_method_stops_says_so(tmp_path):
    result = run(model(tmp_path, {"unsolvable": ""}), tmp_path)
    assert result.exit_status == 1
    assert "a_unsolvable became NaN (Newton's method may not have converged" in result.stderr


def test_a_pointer_without_a_value_on_some_sections_is_warned_of(tmp_path):
    def with_second_insert(rest):
        inserts = f', on = "soma", parameters = {{ watched = "v" }} }}, {{ mechanism = "peak"{rest}'
        return run(model(tmp_path, {"peak": inserts}, peak="tables.f = 1"), tmp_path)

    for rest in ('"soma", parameters = { q = 2 }', '"dend", parameters = { watched = "t" }'):
        assert "has no value" not in with_second_insert(f", on = {rest}").succeeded().stderr
    result = with_second_insert(', on = "dend"').succeeded()
    assert "watched of peak has no value on dend" in result.stderr
