"""The least work that a pass of kernels has to do: bytes moved, operations and divisions."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from rdhpc.codegen.kernel import Kernel, is_array
from rdhpc.model.expression import Varies
from rdhpc.native.schedule import Call, Pass
from rdhpc.solvers.system import System


class Work(NamedTuple):
    bytes: float = 0
    operations: float = 0
    divisions: float = 0


# For each voxel, counted in kernels/adi_*.c. The shuffles of the transposes are operations.
_FOR_EACH_VOXEL = {
    "rd_adi_uniform_planes": Work(16, 23),
    "rd_adi_uniform_columns": Work(16, 7),
    "rd_adi_varying_planes": Work(48, 47, 1.5),
    "rd_adi_varying_columns": Work(32, 7),
}
_SWEEP_OF_SLOT = Work(32, 19)
"""Counted in kernels/voxel_sweeps.c, as a mean of the three axes."""
# Operations and divisions, counted in kernels/vector_math.h and tree.c; others are one operation.
_OF_FUNCTIONS = {
    "/": (0, 1),
    "sqrt": (0, 1),
    "exp": (20, 0),
    "exp2": (18, 0),
    "expm1": (44, 0),
    "exprel": (17, 0),
    "exprelr": (23, 1),
    "exprelr_given": (9, 1),
    "log": (27, 1),
    "log_ratio": (24, 1),
    "pow": (62, 1),
    "tanh": (23, 1),
    "negate": (0, 0),
}
_OF_TREE_NODE = (10, 1)


def work_of(one: Pass, system: System) -> Work:
    """An array counts once if it is read and twice if it is written too, unless blocks share it."""
    voxels = math.prod(system.grid.shape) if system.grid else 0
    if isinstance(name := one.calls[0].kernel, str) and name in _FOR_EACH_VOXEL:
        return Work(*(voxels * amount for amount in _FOR_EACH_VOXEL[name]))
    if name == "rd_sweep_chains":
        slots = one.calls[0].operands[1].owner.size
        return Work(*(slots * amount for amount in _SWEEP_OF_SLOT))
    moved: dict[int, float] = {}
    operations = divisions = 0.0
    for call in one.calls:
        for array, size in _traffic(call, one.state.blocks):
            moved[array] = max(moved.get(array, 0), size)
        own = _arithmetic(call)
        operations += own.operations * one.state.blocks
        divisions += own.divisions * one.state.blocks
    return Work(sum(moved.values()), operations, divisions)


def _traffic(call: Call, blocks: int) -> Iterator[tuple[int, float]]:
    written = len(call.kernel.stores) if isinstance(call.kernel, Kernel) else 0
    for i, operand in enumerate(call.operands):
        yield id(operand.owner), operand.block_stride * blocks * (2 if i < written else 1)
    if call.kernel in ("rd_gather", "rd_gather_or_default"):  # a cache line for each, at most
        source = call.operands[1].owner
        yield id(source), min(memoryview(source).nbytes, 64 * call.count * blocks)
    if call.kernel == "rd_flux_add":  # amounts and sums are read and written, the addends read
        for operand, times in zip(call.operands, (2, 2, 1), strict=False):
            yield id(operand.owner), times * memoryview(operand.owner).nbytes


def _arithmetic(call: Call) -> Work:
    if call.kernel == "rd_solve_tree":
        nodes = call.count * call.operands[0].owner.length
        return Work(0, *(nodes * amount for amount in _OF_TREE_NODE))
    if not isinstance(call.kernel, Kernel):
        return Work()
    in_loop = [n for n in call.kernel.nodes if n.varies & ~Varies.IN_TIME and not is_array(n)]
    counts = [_OF_FUNCTIONS.get(node.op, (1, 0)) for node in in_loop]
    fused = sum(n.op in ("+", "-") and any(a.op == "*" for a in n.args) for n in in_loop)
    operations = sum(count for count, _ in counts) - fused + len(call.kernel.bounds)
    return Work(0, call.count * operations, call.count * sum(count for _, count in counts))
