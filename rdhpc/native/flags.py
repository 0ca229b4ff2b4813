"""Compiler flags, shared by setup.py and the compiler of generated code. Imports nothing."""

# Fusing only where the source says so keeps the bits the same across lanes and vector widths.
COMMON_FLAGS = ["-std=c11", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden", "-fPIC"]

KERNEL_HEADERS = ["bounds.h", "task.h", "vector.h", "vector_math.h"]
"""What generated code includes; installed beside the libraries."""


def instruction_sets(machine: str) -> dict[str, list[str]]:
    """The builds for a kind of machine, widest first, with their flags."""
    if machine.lower() not in ("x86_64", "amd64"):
        return {"baseline": []}
    return {
        "avx512": ["-mavx512f", "-mavx512dq", "-mfma"],
        "avx2": ["-mavx2", "-mfma"],
        "baseline": [],
    }
