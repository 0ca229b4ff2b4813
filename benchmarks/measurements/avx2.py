"""Time per step on the AVX2 path, which processors without AVX-512 take."""

from benchmarks.harness import Bench, Variant, disagreement
from benchmarks.report import Table, times
from rdhpc.native.library import library

ROUNDING = 1e-9


def measure(bench: Bench) -> Table:
    table = Table(
        "The AVX2 path",
        ["Model", "Default (ms)", "AVX2 (ms)", "Slower by", "AVX2 is faster than"],
        "Per step on one thread, with `RDHPC_ISA=avx2`.",
    )
    if (widest := library().instruction_set) != "avx512":
        table.note = f"There is no wider path to compare: all tables are of the {widest} kernels."
        return table
    for model in bench.models:
        default, avx2 = bench.in_turns(Variant(model), Variant(model, isa="avx2"))
        leads = ", ".join(
            f"{peer.simulator} by {times(other.step_ms / avx2.step_ms)}"
            for peer, other in bench.peers(model)
        )
        slowdown = times(avx2.step_ms / default.step_ms)
        table.add(model.name, default.step_ms, avx2.step_ms, slowdown, leads)
        if not disagreement(avx2, default) <= ROUNDING:
            table.faults.append(f"{model.name}: the answer changes with AVX2.")
    return table
