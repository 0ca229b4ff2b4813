"""Packed against scalar arithmetic in the compiled kernels."""

import re
import subprocess
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import rdhpc
from benchmarks.harness import Bench
from benchmarks.processes import BenchmarkError
from benchmarks.report import Table

_FUNCTION = re.compile(r"[0-9a-f]+ <(.*)>:")
_X86 = r"\tv?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)"
_ARM = r"\tf(?:add|sub|n?mul|div|sqrt|ml[as]|n?m(?:add|sub))\s+"
_PACKED = re.compile(rf"{_X86}pd\s|{_ARM}v\d+\.2d")
_SCALAR = re.compile(rf"{_X86}sd\s|{_ARM}d\d+")
# Fewer scalar operations than this are bookkeeping, not a loop worth naming.
_NOTABLE = 8
_MAY_BE_SCALAR = re.compile(
    "rd_adi_uniform_factor|measure|visit"  # run once, to set up
    "|rd_solve_tree|rd_knp_solve_column"  # a recurrence, in one cell or column
    "|rd_fire_poisson|rd_knp_count_charge|weighted_sum|sum_in_order"  # over a list, in order
)


def count_arithmetic(libraries: Iterable[Path]) -> tuple[Counter[str], Counter[str]]:
    """The packed and the scalar instructions on doubles, by function."""
    packed: Counter[str] = Counter()
    scalar: Counter[str] = Counter()
    for library in libraries:
        command = ["objdump", "--disassemble", "--no-show-raw-insn", str(library)]
        try:
            listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError) as error:
            raise BenchmarkError(f"cannot disassemble {library.name}: {error}") from None
        function = ""
        for line in listing.splitlines():
            if heading := _FUNCTION.fullmatch(line):
                function = heading[1].partition(".")[0]
            packed[function] += bool(_PACKED.search(line))
            scalar[function] += bool(_SCALAR.search(line))
    return packed, scalar


def measure(bench: Bench) -> Table:
    table = Table(
        "Vector instructions",
        ["Code", "Packed", "Scalar", "Packed share", "Mostly scalar functions"],
        "Arithmetic on doubles, counted by objdump. The kernels use explicit vector types, so the "
        "compiler's vectorisation report says nothing about them. The check fails if any function "
        "is mostly scalar, other than those that set up, follow a recurrence or sum a list.",
    )
    native = Path(rdhpc.__file__).with_name("native")
    groups = {path.name: [path] for path in sorted(native.glob("libkernels_*.so"))}
    for model in bench.models:
        groups[f"generated for {model.name}"] = sorted(bench.rdhpc(model).cache.rglob("*.so"))
    for name, libraries in groups.items():
        packed, scalar = count_arithmetic(libraries)
        total = packed.total() + scalar.total()
        mostly_scalar = [f for f, count in scalar.items() if count > max(packed[f], _NOTABLE)]
        share = f"{packed.total() / total:.0%}" if total else None
        table.add(name, packed.total(), scalar.total(), share, ", ".join(mostly_scalar))
        if not libraries:
            table.faults.append(f"{name}: there is no library to look at.")
        table.faults += [
            f"{name}: {f} is mostly scalar."
            for f in mostly_scalar
            if not _MAY_BE_SCALAR.fullmatch(f)
        ]
    return table
