"""Mistakes exit 2 before the run, with one message that names the file, the key and the cause."""

import tomllib

import numpy as np
import pytest
import tomli_w
from running import config_file, invoke, run, simulate

GOOD = """
run = { duration = 1, dt = 0.25 }
parameters.binding = 2
ecs = { lo = [0, 0, 0], hi = [40, 20, 20], dx = 10, volume_fraction = 0.2, tortuosity = 1.6 }
cells.neuron.positions = [[5, 5, 5]]
cells.neuron.sections.soma = { length = 5, diameter = 5 }
cells.neuron.sections.dend = { parent = "soma", length = 20, diameter = 1, nseg = 2 }
cells.neuron.insert = [{ mechanism = "leak", on = "soma", parameters = { gmax = 0.001 } }]
mechanisms.leak.parameters.gmax = 0.002
mechanisms.leak.states.open = { initial = 0, rate = "1 - open" }
mechanisms.leak.currents.k = "gmax * open * (v - ek)"
regions.cyt = { side = "inside" }
regions.store = { on = "dend", geometry = { kind = "fraction", volume = 0.1 } }
regions.wall = { geometry = "membrane" }
species.k = { regions = ["ecs", "cyt"], charge = 1, d = 2, initial = { ecs = 3, cyt = 100 } }
species.buffer = { regions = "ecs", initial = 1 }
species.calcium = { regions = ["cyt", "store"], charge = 2, initial = 1 }
reactions.bind = { equation = "k + buffer ->", kf = "binding" }
reactions.pump = { equation = "calcium[cyt] -> calcium[store]", membrane = "wall", kf = 1 }
rates.supply = { species = "buffer", rate = 1 }
sources.tip = { species = "k[ecs]", at = [1, 1, 1], rate = 1 }
stimuli.step = { kind = "current", at = "soma(0.5)", amplitude = 0.01 }
events = [{ at = 0.5, set = { binding = 1 } }]
record.out = { what = "k[ecs]" }
record.v = { what = "v", at = "dend(0.5)" }
"""

# A mistake, the key that the message must name, and other words that it must hold.
MISTAKES = r"""
runn.dt=1                                   | runn                 | 'run'
run.duraton=1                               | run.duraton          | 'duration'
ecs.volumefraction=0.2                      | ecs.volumefraction   | 'volume_fraction'
cells.neuron.Ra=100                         | cells.neuron.Ra      | 'ra'
cells.neuron.sections.soma.diam=1           | sections.soma.diam   | 'diameter'
species.k.boundary.zlo=1                    | species.k.boundary   | 'z_lo'
regions.store.geometry.volum=0.1            | store.geometry       | 'volume'
run.solver=splat                            | run.solver           | 'split'
record.out.reduce=maximum                   | record.out.reduce    | 'max'
regions.store.geometry.kind=fractional      | store.geometry       | 'fraction'
run={ dt = 1 }                              | run                  | duration
run.dt=0                                    | run.dt
run.dt=nan                                  | run.dt
run.dt=true                                 | run.dt
run.dt=[1]                                  | run.dt
run.dt=1 mV                                 | run.dt               | mV
run.dt=1 msek                               | run.dt               | msek
run.dt=x / 10                               | run.dt
run.dt=1e-300                               | run
run.duration=-1                             | run.duration
run.duration=inf                            | run.duration         | inf is not a finite
run.temperature=-300                        | run.temperature
run.seed=1.5                                | run.seed
run.seed=-1                                 | run.seed
parameters.binding=bindin * 2               | parameters.binding   | bindin
parameters.binding=binding + 1              | parameters.binding   | itself
parameters.buffer=1                         | buffer
parameters.t=1                              | parameters.t
parameters.unused=1 +* 2                    | parameters.unused
ecs.hi=[40, 20]                             | ecs.hi
ecs.hi=[40, 0, 20]                          | ecs.hi
ecs.dx=-1                                   | ecs.dx
ecs.dx=1e-5                                 | ecs                  | voxels
ecs.dt=0.3                                  | ecs.dt               | multiple
ecs.volume_fraction=20                      | ecs.volume_fraction  | 20
ecs.volume_fraction=0.3 - x / 100           | ecs.volume_fraction  | 35
ecs.volume_fraction=0.1 + t                 | ecs.volume_fraction
ecs.volume_fraction=k / 10                  | ecs.volume_fraction
ecs.tortuosity=0                            | ecs.tortuosity
ecs.tortuosity={ file = "absent.npy" }      | ecs.tortuosity       | absent.npy
ecs.tortuosity={ file = "turned.npy" }      | ecs.tortuosity       | (2, 2, 4) | (4, 2, 2)
ecs.tortuosity={ file = "holed.npy" }       | ecs.tortuosity
ecs.tortuosity={ file = "text.npy" }        | ecs.tortuosity       | text.npy
ecs.tortuosity={ file = "model.toml" }      | ecs.tortuosity
species.k.regions=["ecs", "cyto"]           | species.k.regions    | 'cyt'
species.k.regions=[]                        | species.k.regions
species.k.d=-1                              | species.k.d
species.k.d=2 um/ms                         | species.k.d          | um/ms
species.k.initial.cytt=1                    | species.k.initial    | 'cyt'
species.k.initial.ecs=0                     | species.k.initial
species.k.charge=0                          | species.k            | charge
species.buffer.initial=log(x - 10)          | species.buffer.initial
species.buffer.initial=3 mV                 | species.buffer.initial | mV
species.buffer.initial=diameter             | species.buffer.initial | diameter
species.calcium.boundary=1                  | species.calcium.boundary
species.calcium.d=[1, 2, 3]                 | species.calcium.d
species."my salt".regions=ecs               | my salt
states.buffer.regions=ecs                   | buffer
reactions.bind.equation=k + bufer ->        | reactions.bind       | 'buffer'
reactions.bind.equation=k + buffer          | reactions.bind       | ->
reactions.bind.equation=k + + buffer ->     | reactions.bind
reactions.bind.equation=->                  | reactions.bind
reactions.bind.equation=k <-> buffer        | reactions.bind       | kb
reactions.bind.kb=1                         | reactions.bind       | <->
reactions.bind.kf=2 mM/ms                   | reactions.bind.kf    | mM/ms
reactions.bind.kf=exp(k                     | reactions.bind.kf
reactions.bind.kf=k.real                    | reactions.bind.kf    | not allowed
reactions.bind.kf=v                         | reactions.bind       | v
reactions.bind.kf=1 / 0                     | reactions.bind.kf
reactions.bind.equation=calcium + buffer -> | reactions.bind       | calcium | buffer | region
reactions.bind.regions=cyt                  | reactions.bind       | buffer
reactions.bind.membrane_flux=true           | reactions.bind       | membrane
reactions.pump={ equation = "calcium[cyt] -> calcium[store]", kf = 1 } | reactions.pump | membrane
reactions.pump.membrane=cyt                 | reactions.pump.membrane
reactions.pump.membrane=wal                 | reactions.pump.membrane | 'wall'
reactions.pump.equation=calcium -> k[cyt]   | reactions.pump       | calcium[
reactions.pump.equation=k[cyt] -> k[store]  | reactions.pump       | store
regions.wall.on=soma                        | reactions.pump       | section
rates.supply.species=binding                | rates.supply.species
rates.supply.rate=1 mM                      | rates.supply.rate
regions.ecs={}                              | regions.ecs
regions.store.on=dendrite                   | regions.store.on     | 'dend'
regions.store.cells=neurons                 | regions.store.cells  | 'neuron'
regions.store.geometry.volume=0             | store.geometry
regions.store.geometry={ kind = "shell", lo = 0.9, hi = 0.5 } | store.geometry
regions.wall.side=inside                    | regions.wall
cells.neuron.count=3                        | cells.neuron         | positions | count
cells.neuron.positions=[[1, 2]]             | cells.neuron.positions
cells.neuron.positions=absent.csv           | cells.neuron.positions | absent.csv
cells.neuron.positions=torn.csv             | torn.csv             | 3
cells.neuron.cm=0                           | cells.neuron.cm
cells.neuron.ra=100 - 10 * distance         | cells.neuron.ra
cells.neuron.sections={}                    | cells.neuron
cells.neuron.sections.dend.parent=som       | dend.parent          | 'soma'
cells.neuron.sections.dend.parent=soma(2)   | dend.parent
cells.neuron.sections.soma.parent=dend      | cells.neuron.sections
cells.neuron.sections.lone={ length = 1, diameter = 1 } | cells.neuron.sections | lone
cells.neuron.sections.dend.nseg=0           | dend.nseg
cells.neuron.sections.dend.length=0         | dend.length
cells.neuron.sections.dend.diameter=[1, 0]  | dend.diameter
cells.neuron.sections.dend.direction=[0, 0, 0] | dend.direction
cells.neuron.sections.dend.points=[[0, 0, 0, 1], [1, 0, 0, 1]] | sections.dend | points
cells.neuron.sections.soma={ points = [[1, 1, 1, 2], [1, 1, 1, 2]] } | sections.soma
cells.neuron.insert=[{ mechanism = "lek" }] | cells.neuron.insert  | 'leak'
cells.neuron.insert=[{ mechanism = "hh", on = "apical" }] | cells.neuron.insert | apical
cells.neuron.insert=[{ mechanism = "hh", parameters.gnabr = 1 }] | gnabr | 'gnabar'
cells.neuron.insert=[{ mechanism = "pas", parameters.g = "1 mV" }] | cells.neuron.insert | mV
cells.neuron.ions.k.reversal=-80            | cells.neuron.ions.k
mechanisms.leak.currents.k=gmx * v          | leak.currents.k      | 'gmax'
mechanisms.leak.states.open={ initial = 0 } | leak.states.open     | rate
mechanisms.leak.define={ a = "b", b = "a" } | leak.define
mechanisms.leak.file=leak.mod               | mechanisms.leak
sources.tip.at=[1, 1, 99]                   | sources.tip.at       | 99
sources.tip.species=k[cyt]                  | sources.tip
sources.tip.stop=-1                         | sources.tip
stimuli.step.at=axon(0.5)                   | stimuli.step.at      | axon
stimuli.step.amplitude=1 mV                 | stimuli.step.amplitude
stimuli.step.kind=curent                    | stimuli.step.kind    | 'current'
events=[{ at = 1, set = { bindng = 1 } }]   | events               | 'binding'
events=[{ at = -1, set = { binding = 1 } }] | events
events={ at = 1, set = { binding = 1 } }    | events
record.out.what=k[cytosol]                  | record.out.what      | cyt
record.out.what=k                           | record.out           | ecs | cyt
record.out.every=0.3                        | record.out.every     | multiple
record.out.at=[1, 1, 99]                    | record.out.at        | 99
record.out.over=z                           | record.out           | reduce
record.out.select=2                         | record.out
record.out.dtype=int8                       | record.out.dtype
record.v.at=[1, 1, 1]                       | record.v
record.v.at=dend(half)                      | record.v.at
record.v.select=0                           | record.v.select
record.v={ what = "calcium[store]", at = "soma(0.5)" } | record.v | soma
record."a/b".what=v                         | a/b
"""
ROWS = [[cell.strip() for cell in line.split("|")] for line in MISTAKES.strip().splitlines()]


def assert_refused(result, *words):
    assert result.exit_status == 2, result.stderr
    for word in words:
        assert word in result.stderr
    assert result.path is None or not result.path.exists()


def test_the_model_without_a_mistake_runs(tmp_path):
    assert simulate(GOOD, tmp_path).attributes["status"] == "complete"


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row[0])
def test_a_mistake_is_named(tmp_path, row):
    np.save(tmp_path / "turned.npy", np.ones((2, 2, 4)))
    np.save(tmp_path / "holed.npy", np.where(np.arange(16).reshape(4, 2, 2) == 5, np.nan, 1))
    np.save(tmp_path / "text.npy", np.full((4, 2, 2), "one"))
    (tmp_path / "torn.csv").write_text("x,y,z\n1,1,1\n2,2\n")
    assert_refused(run(GOOD, tmp_path, row[:1]), "model.toml", *row[1:])


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("dx = 10", "dx = ten", "line 4"),
        ("dx = 10", "dx =\xa010", "no-break space"),
        ("record.v =", "record.out =", "line 25"),
        ("[[5, 5, 5]]", "[[5, 5, 50]]", "cells.neuron"),
        ("initial = 1 }", 'initial = "sqrt(-x)" }', "species.buffer.initial"),
        (GOOD, "", "run"),
        (GOOD, "run = { duration = 1, dt = 1 }", "nothing"),
    ],
    ids=["syntax", "pasted", "repeated", "outside", "undefined", "empty", "no-model"],
)
def test_check_finds_what_run_does(tmp_path, old, new, named):
    config = config_file(GOOD.replace(old, new), tmp_path)
    assert_refused(run(config, tmp_path), "model.toml", named)
    assert_refused(invoke(["check", config]), "model.toml", named)


def test_three_texts_are_places_if_they_name_sections_and_else_a_point(tmp_path):
    settings = [
        'record.places={ what = "distance", at = ["soma", "dend(0.25)", "dend"] }',
        'record.point={ what = "x", at = ["sqrt(225)", "abs(1)", "abs(1)"] }',
    ]
    result = simulate(GOOD, tmp_path, settings)
    assert result["places"][0] == pytest.approx([0, 2.5 + 5, 2.5 + 15])
    assert result["point"][0] == pytest.approx([15])


def test_three_misspelt_places_get_the_name_of_the_section(tmp_path):
    places = 'record.places={ what = "v", at = ["sma(0.1)", "sma(0.5)", "sma(0.9)"] }'
    assert_refused(run(GOOD, tmp_path, [places]), "record.places.at", "did you mean 'soma'")


def test_a_config_that_is_missing_or_not_text(tmp_path):
    np.save(tmp_path / "array.npy", np.arange(99.0))
    for path in (tmp_path / "absent.toml", tmp_path / "array.npy", tmp_path):
        assert_refused(run(path, tmp_path), path.name)


def test_python_in_a_config_is_not_run(tmp_path):
    witness = tmp_path / "witness"
    for key in ("reactions.bind.kf", "run.dt", "record.out.what", "reactions.bind.equation"):
        assert_refused(run(GOOD, tmp_path, [f"{key}=open('{witness}', 'w')"]), key)
    assert not witness.exists()


def places(table):
    """Every value of a config, as the table or list that holds it and its key there."""
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield table, key
        if isinstance(value, dict | list):
            yield from places(value)


@pytest.mark.parametrize("wrong", [{"odd": []}, [[], "?"], "", float("nan"), True], ids=str)
def test_no_value_anywhere_makes_a_traceback(tmp_path, wrong):
    config = tomllib.loads(GOOD)
    for holder, key in list(places(config)):
        right, holder[key] = holder[key], wrong
        ended = invoke(["check", config_file(tomli_w.dumps(config), tmp_path)])
        assert ended.exit_status == 2, f"{wrong!r} in place of {key} = {right!r}"
        holder[key] = right
