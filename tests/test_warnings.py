"""A model that can run, but is probably not what was meant, says so. A sound one is quiet."""

import pytest
from running import run, simulate

SOUND = """
run = { duration = 2, dt = 0.25 }
parameters.top = 1
ecs = { lo = [0, 0, 0], hi = [40, 20, 20], dx = 10 }
cells.n.sections.soma = { length = 5, diameter = 5 }
cells.n.insert = [{ mechanism = "leak" }]
mechanisms.leak.currents.k = "1e-4 * (v - ek)"
regions.cyt = { side = "inside" }
species.k = { regions = "cyt", charge = 1, initial = 100 }
species.dopamine = { regions = "ecs", d = 1, initial = "1 + (x < 10)" }
states.level = { regions = "ecs" }
rates.falling = { species = "level", rate = -1 }
rates.uptake = { species = "dopamine", rate = "-top * dopamine / (0.01 + dopamine) / 10" }
record.dopamine = { what = "dopamine" }
"""


def warnings_of(result):
    return [line for line in result.stderr.splitlines() if line.startswith("warning")]


@pytest.mark.parametrize(
    "settings",
    [
        [],
        ['species.dopamine.initial="cos(x)"'],
        ["ecs.dt=0.5", "record.dopamine.every=1"],
        ["parameters.extra=2", "rates.falling.rate=-extra"],
    ],
    ids=str,
)
def test_a_sound_model_is_quiet(tmp_path, settings):
    assert warnings_of(simulate(SOUND, tmp_path, settings)) == []


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["parameters.top=500"], "dopamine[ecs] ended below zero"),
        (["species.a.regions=cyt", 'rates.a={ species = "a", rate = -1 }'], "a[cyt] ended below"),
        (["species.dopamine.initial=-1"], "dopamine[ecs] starts at a negative"),
        (["rates.uptake.rate=0"], "nothing uses the parameter top"),
        (['record.sum={ what = "k[cyt] + dopamine[ecs]", reduce = "amount" }'], "volume of cyt"),
        (["run.temperature=310"], "kelvin"),
        (["ecs.dt=0.5"], "record.dopamine.every"),
        (["ecs.dt=0.75", "record.dopamine.every=0.75"], "run.duration"),
        (["regions.cyt={}"], 'side = "inside"'),
        (['species.K={ regions = "ecs", initial = 3 }'], "ignore K"),
        (["cells.n.ions.K.reversal=-90"], "ignore K"),
        (["mechanisms.leak.currents.non_specific=0.001"], "'nonspecific'"),
    ],
    ids=str,
)
def test_a_doubtful_model_gets_one_warning(tmp_path, settings, words):
    (warning,) = warnings_of(simulate(SOUND, tmp_path, settings))
    assert words in warning


def test_a_species_that_ends_below_zero_deep_in_a_3d_region_gets_a_warning(tmp_path):
    settings = [
        "regions.deep={ dimension = 3, dx = 1 }",
        'species.a={ regions = "deep", initial = 1 }',
        'rates.a={ species = "a", rate = "-1 if (x - 2.5)^2 + y^2 + z^2 < 1 else 0" }',
    ]
    (warning,) = warnings_of(simulate(SOUND, tmp_path, settings))
    assert "a[deep] ended below zero, at -1 mM" in warning


def test_setting_a_misspelt_parameter_is_an_error(tmp_path):
    result = run(SOUND, tmp_path, ["parameters.topp=2"])
    assert result.exit_status == 2
    assert "did you mean 'top'" in result.stderr
