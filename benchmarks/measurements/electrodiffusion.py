"""The cost of electrodiffusion against plain diffusion, and its growth with the grid."""

from benchmarks.catalogue import OWN_CONFIGS, Config, Model, load
from benchmarks.harness import Bench, Variant
from benchmarks.report import Table, times

COST_TARGET = 10.0
GROWTH_TARGET = 1.5
MOST_CHARGE_MM = 1e-6

_SWELLING = "min(1, max(0, 1 - (radius - 100) / 200))"
_EDEMA = {
    "ecs.volume_fraction": f"0.2 - 0.13 * {_SWELLING}",
    "ecs.tortuosity": f"1.6 + 0.2 * {_SWELLING}",
}
_PHI = {"record.phi": {"what": "phi", "at": [0, 0, 0]}}


def four_ions(side: int, settings: Config) -> Model:
    box = {"ecs.lo": [-5 * side] * 3, "ecs.hi": [5 * side] * 3}
    return Model(f"four-ions-{side}", load(OWN_CONFIGS / "four-ions.toml", box | settings))


def measure(bench: Bench) -> Table:
    table = Table(
        "Electrodiffusion",
        ["Four ions", "Voxels", "Diffusion (ns)", "With the field (ns)", "Ratio", "Target"],
        "Per voxel and step, on one core, over the first 100 steps from a sharp bolus.",
    )
    small = 24 if bench.quick else 64
    each_ns = []
    for name, side, tissue, records in (
        ("uniform tissue", small, {}, {}),
        ("uniform tissue", 2 * small, {}, {}),
        ("edema", small, _EDEMA, {}),
        ("phi at every step", small, {}, _PHI),
    ):
        plain, own = bench.in_turns(
            Variant(four_ions(side, tissue | {"ecs.transport": "diffusion"})),
            Variant(four_ions(side, tissue | records)),
        )
        each_ns.append(1e6 * own.step_ms / side**3)
        ratio, target = own.step_ms / plain.step_ms, None
        if len(each_ns) == 1:
            target = bench.verdict(f"under {times(COST_TARGET)}", ratio < COST_TARGET)
        elif len(each_ns) == 2:
            growth = each_ns[1] / each_ns[0]
            words = f"{times(growth)} the cost at {small}³; under {times(GROWTH_TARGET)}"
            target = bench.verdict(words, growth < GROWTH_TARGET)
        table.add(name, f"{side}³", each_ns[-1] / ratio, each_ns[-1], times(ratio), target)
        if not own.answer < MOST_CHARGE_MM < plain.answer:
            table.faults.append(f"{name}, {side}³: the field left {own.answer:.3g} mM of charge.")
    return table
