"""`rdhpc check`, `new` and `schema`: what a user learns before anything runs."""

import json
import re
import tomllib

import jsonschema
import pytest
import tomli_w
from electrolytes import fluid, results, with_bolus, with_neuron
from running import RDHPC, ROOT, config_file, execute, invoke, simulate
from test_bad_input import GOOD, ROWS

from rdhpc.config.json_schema import json_schema

EXAMPLES = sorted((ROOT / "configs").glob("*.toml"))


def check(config, tmp_path, *settings):
    options = [word for setting in settings for word in ("--set", setting)]
    return invoke(["check", config_file(config, tmp_path), *options])


def view(config, tmp_path, *settings):
    return " ".join(check(config, tmp_path, *settings).succeeded().stdout.split())


def errors(ended):
    return [line for line in ended.stderr.splitlines() if line.startswith("error:")]


def test_all_mistakes_come_at_once_each_with_its_line(tmp_path):
    slips = {
        2: ("duration = 1", "duraton = 1"),
        4: ("tortuosity = 1.6", "tortuosity = 0"),
        7: ("nseg = 2", "nseg = -2"),
        11: ("gmax * open", "gmx * open"),
        18: ('kf = "binding"', 'kf = "bindin"'),
        21: ("at = [1, 1, 1]", "at = [1, 1, 99]"),
        24: ('what = "k[ecs]"', 'what = "k[ecs]", reduce = "avg"'),
    }
    config = GOOD
    for old, new in slips.values():
        config = config.replace(old, new)
    ended = check(config, tmp_path)
    assert ended.exit_status == 2
    assert [int(re.search(r"line (\d+)", line)[1]) for line in errors(ended)] == list(slips)


def test_one_mistake_is_never_reported_as_several(tmp_path):
    # A section with a loop of parents, or a name used twice, is wrong in two places.
    reports = {row[0]: errors(check(GOOD, tmp_path, row[0])) for row in ROWS}
    assert {setting: found for setting, found in reports.items() if len(found) != 1} == {}


def test_the_model_view_has_the_equations_with_units(tmp_path):
    shown = view(GOOD, tmp_path)
    for part in (
        "4 × 2 × 2 voxels",
        "1 cell of 3 segments",
        "store 1.571 µm³ a cell, on dend",  # a tenth of π 0.5² 20
        "k[cyt] starts at 100 mM; d 2 µm²/ms; charge +1",
        "at 1 * calcium[cyt] [molecules/µm²/ms]",
        "d buffer[ecs]/dt = - bind + rates.supply [mM/ms]",
        "d k[cyt]/dt = ∇·(d ∇k[cyt]) - ik A / (1 F V) [mM/ms]",
        "d calcium[store]/dt = pump area(wall) / (N V) [mM/ms]",
        "leak: d open/dt = 1 - open [1/ms]",
    ):
        assert part in shown


def test_the_model_view_has_a_source_or_a_release_only_where_it_arrives(tmp_path):
    synapse = 'synapses.s={ tau = 1, at = "soma", release = { "calcium[cyt]" = 1 } }'
    shown = view(GOOD, tmp_path, "sources.tip.species=k", synapse)
    assert shown.count("sources.tip / V") == 1
    assert "d calcium[cyt]/dt = synapses.s.release / V - pump" in shown


def test_the_model_view_has_diffusion_on_voxels(tmp_path):
    shown = view(ROOT / "configs" / "spine.toml", tmp_path)
    assert "ca[cytosol] starts at 5e-05 mM; d 0.22 µm²/ms" in shown
    assert "d ca[cytosol]/dt = ∇·(d ∇ca[cytosol]) - binding" in shown


@pytest.fixture
def electrolyte():
    config = with_bolus(with_neuron(fluid((3, 3, 10), duration=0.1, dt=0.025)), "z > 50")
    config["regions"] = {"cyt": {}}
    config["species"]["ip3"] = {"regions": "cyt"}
    return config


def test_the_model_view_of_drift_has_no_diffusion(electrolyte, tmp_path):
    shown = view(tomli_w.dumps(electrolyte), tmp_path, "ecs.transport=drift")
    assert "cl[ecs] starts at 155.8 mM; d 2.03 µm²/ms" in shown
    assert "d cl[ecs]/dt = drift in phi + i_nonspecific A / (-1 F V)" in shown
    assert "conductivity[ecs] starts" not in shown


def test_a_model_without_feedback_is_checked(electrolyte, tmp_path):
    assert "can run" in view(
        tomli_w.dumps(electrolyte), tmp_path, "electrodiffusion.feedback=false"
    )


def test_a_replay_is_checked_without_its_cells(electrolyte, tmp_path):
    saved = results(electrolyte, tmp_path, ["electrodiffusion.save_sources=true"])
    electrolyte["electrodiffusion"]["replay"] = {"file": str(saved.path)}
    shown = view(tomli_w.dumps(electrolyte), tmp_path)
    assert "drift in phi + replayed release / V" in shown
    assert "ip3" not in shown


def test_the_output_size_is_that_of_the_records(tmp_path):
    # 101 frames of 40 × 20 × 20 doubles.
    shown = check(GOOD, tmp_path, "ecs.dx=1", "run.dt=0.01").succeeded().stdout
    assert re.search(r"output +about 13 MB", shown)
    assert re.search(r"run time +about \S+ s", shown)


def test_the_output_size_of_a_trace_counts_each_time_once(tmp_path):
    trace = "record={ top = { what = 't', reduce = 'max' } }"
    shown = check(GOOD, tmp_path, trace, "run.dt=1e-6", "run.duration=1").succeeded().stdout
    assert re.search(r"output +about 16 MB", shown)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["species.k.d=2000"], "k[ecs] diffuses across a voxel in 0.128 ms"),
        (["reactions.bind.kf=100"], "buffer[ecs] reacts within 0.00333 ms"),
        (["sources.tip.stop=0.5"], "coarser than a source of k[ecs]"),
        (["species.buffer.initial=1 if 1 < x < 2 else 0"], "same at every voxel centre"),
        (["species.ca={ regions = 'cyt', initial = 0.1 }"], '"0.1 uM"'),
        (["species.buffer.initial=5000"], '"5000 uM"'),
        (["mechanisms.spare.currents.k=0"], "mechanisms.spare"),
        (["regions.spare={}"], "regions.spare"),
    ],
    ids=str,
)
def test_a_likely_slip_is_a_warning(tmp_path, settings, words):
    assert words not in check(GOOD, tmp_path).stderr
    assert words in check(GOOD, tmp_path, *settings).succeeded().stderr


@pytest.mark.parametrize("on_voxels", ['"soma"', '["soma", "dend"]'])
def test_a_reaction_on_voxels_that_is_faster_than_the_step_is_one_warning(tmp_path, on_voxels):
    config = f"""
    run = {{ duration = 1, dt = 0.1 }}
    parameters.speed = 50
    cells.n.sections.soma = {{ length = 2, diameter = 2 }}
    cells.n.sections.dend = {{ parent = "soma", length = 2, diameter = 1 }}
    regions.cyt = {{ dimension = 3, dx = 0.25, voxels_on = {on_voxels} }}
    species.dye = {{ regions = "cyt", d = 0.1, initial = 1 }}
    rates.bleach = {{ species = "dye", rate = "-speed * dye" }}
    """
    assert check(config, tmp_path).succeeded().stderr.count("reacts within 0.02 ms") == 1
    assert "warning" not in check(config, tmp_path, "parameters.speed=5").succeeded().stderr


def test_a_stated_unit_or_an_equilibrium_is_no_slip(tmp_path):
    fast = "reactions.swap={ equation = 'k <-> buffer', kf = 1000, kb = 3000 }"
    calcium = "species.ca={ regions = 'cyt', initial = '0.1 mM' }"
    quiet = check(GOOD, tmp_path, fast, calcium, "parameters.binding=0").succeeded()
    assert "warning" not in quiet.stderr


@pytest.mark.parametrize("setting", ["run.dt=9^9^9^9", "ecs.dx=1e-6", "run.dt=" + "(" * 9000])
def test_what_is_past_a_limit_is_refused(tmp_path, setting):
    assert check(GOOD, tmp_path, setting).exit_status == 2


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_is_listed_copied_and_checked(tmp_path, monkeypatch, example):
    monkeypatch.chdir(tmp_path)
    assert re.search(rf"^{example.stem} +\w", invoke(["new"]).succeeded().stdout, re.MULTILINE)
    invoke(["new", example.stem]).succeeded()
    warnings = invoke(["check", example.name]).succeeded().stderr.splitlines()
    # The paper's step of 10 ms is kept, though so much buffer binds within 2.5 ms.
    is_coarse = example.stem == "spreading-depression-uptake-500"
    assert [": run.dt:" in warning for warning in warnings] == [True] * is_coarse


def test_new_overwrites_nothing_without_force(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pyramidal.swc").write_text("mine")
    refused = invoke(["new", "pyramidal-efflux"])
    assert refused.exit_status == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert "'bistable-wave'" in invoke(["new", "bistable"]).stderr
    invoke(["new", "bistable-wave", "-o", "my wave.toml"]).succeeded()
    assert simulate(tmp_path / "my wave.toml", tmp_path).attributes["status"] == "complete"


def test_the_schema_takes_every_example_and_refuses_a_misspelt_key():
    schema = json.loads(invoke(["schema"]).succeeded().stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    for text in (GOOD, *(example.read_text(encoding="utf-8") for example in EXAMPLES)):
        validator.validate(tomllib.loads(text))
    for old, new in (
        ("duration", "duraton"),
        ("volume = 0.1", "volum = 0.1"),
        ("dt = 0.25", "dt = []"),
    ):
        assert not validator.is_valid(tomllib.loads(GOOD.replace(old, new)))


def test_the_schema_describes_every_key():
    schema = json_schema()
    assert "ms" in schema["$defs"]["Run"]["properties"]["dt"]["description"]
    for table in (schema, *schema["$defs"].values()):
        assert [
            key for key, entry in table["properties"].items() if "description" not in entry
        ] == []


def test_the_reference_has_every_key_and_choice_of_the_schema():
    pages = ("config", "networks", "electrodiffusion", "morphologies", "verification")
    text = "".join((ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8") for page in pages)
    written = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", text))))
    schema = json_schema()
    tables = [table["properties"] for table in (schema, *schema["$defs"].values())]
    choices = {
        str(c) for table in tables for entry in table.values() for c in entry.get("enum", ())
    }
    assert {*(key for table in tables for key in table), *choices} - written <= {"1", "3"}


def test_the_reference_has_no_key_that_the_schema_lacks():
    text = (ROOT / "docs" / "config.md").read_text(encoding="utf-8")
    tables = re.findall(r"^\| Key.*\n\|-.*\n((?:\|.*\n)+)", text, re.MULTILINE)
    first_cells = " ".join(row.split("|")[1] for table in tables for row in table.splitlines())
    known = {key for table in json_schema()["$defs"].values() for key in table["properties"]}
    assert len(tables) > 10
    assert set(re.findall(r"`(\w+)", first_cells)) <= known


def test_a_shell_completes_commands_and_examples(tmp_path):
    program = tmp_path / "rdhpc"
    program.write_text("from rdhpc.cli.main import main\nmain()\n")
    for words, expected in (("rdhpc cr", "crosscheck"), ("rdhpc new circ", "circadian")):
        line = {"COMP_WORDS": words, "COMP_CWORD": words.count(" ")}
        ended = execute([RDHPC[0], program], env={"_RDHPC_COMPLETE": "bash_complete", **line})
        assert ended.stdout.split() == [f"plain,{expected}"]
