"""From a kernel to C. Only numbers and names made up here reach the source, never a user's text."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

from rdhpc.codegen.kernel import Kernel, feeding_jumps, is_array
from rdhpc.codegen.ordering import interleaved
from rdhpc.model.expression import Expr, Varies
from rdhpc.model.functions import COMPARISONS
from rdhpc.model.symbols import STEP_LENGTH, STEP_START

PREAMBLE = '#include "bounds.h"\n#include "task.h"\n#include "vector_math.h"\n'
UNNAMED = "<name>"
_CLOCK = {STEP_START: "task->start_ms", STEP_LENGTH: "task->dt_ms"}


def function_text(kernel: Kernel, lanes: int) -> str:
    """With `UNNAMED` for its name. Kernels that differ only in their arrays get the same text. It
    is tuned for so many lanes, and right for any number."""
    return _Emitter(kernel).function(lanes)


def _literal(value: float) -> str:
    if math.isfinite(value):
        return repr(value)
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def _is_uniform(node: Expr) -> bool:
    return not node.varies & (Varies.IN_SPACE | Varies.WITH_STATE)


class _Emitter:
    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self.pointers = {array: f"array{i}" for i, array in enumerate(kernel.arrays)}
        self.numbers = {node: i for i, node in enumerate(kernel.nodes)}
        self._copy = 0
        self.uses = Counter(kernel.roots)
        self.uses.update(arg for node in kernel.nodes if not is_array(node) for arg in node.args)
        self.exact = feeding_jumps(kernel.roots)
        self.sizes: dict[float, list[Expr]] = defaultdict(list)
        """The stored values whose size must be under each limit. See kernels/bounds.h."""
        self.floors: dict[float, list[Expr]] = defaultdict(list)
        """Those that must also be above each number that is not negative."""
        for target, (low, high) in kernel.bounds.items():
            self.sizes[high if low >= 0 else min(-low, high)].append(kernel.stores[target])
            if low >= 0:
                self.floors[low].append(kernel.stores[target])

    def function(self, lanes: int) -> str:
        lines = [
            f"double *restrict {name} = task->operands[{i}];"
            for i, name in enumerate(self.pointers.values())
        ]
        for node in filter(_is_uniform, self.kernel.nodes):
            lines += self._statements(node)
        lines += (f"vec squares{i} = vec_all(0);" for i in range(len(self.sizes)))
        lines += (f"vec least{i} = vec_all(INFINITY);" for i in range(len(self.floors)))
        lines += ["const int64_t count = task->count;", "int64_t i = 0;"]
        order = interleaved([n for n in self.kernel.nodes if not _is_uniform(n)], lanes)
        for width in dict.fromkeys((order.vectors, 1)):
            lines.append(f"for (; i + {width} * LANES <= count; i += {width} * LANES) {{")
            lines += (f"    {line}" for line in self._loop(order.nodes, width))
            lines.append("}")
        lines += self._verdict()
        head = f"RD_EXPORT {'REORDERED ' * order.is_chain}int {UNNAMED}(const rd_task *task)\n"
        return head + "{\n" + "".join(f"    {line}\n" for line in lines) + "}\n"

    def _loop(self, nodes: list[Expr], width: int) -> Iterator[str]:
        """The statements for `width` vectors, in turn."""
        for node in nodes:
            for self._copy in range(width):
                yield from self._statements(node)
        for self._copy in range(width):
            for target, value in self.kernel.stores.items():
                yield f"vec_store({self._address(target)}, {self._name(value)});"
            for i, values in enumerate(self.sizes.values()):
                for name in map(self._name, values):
                    yield f"squares{i} = vec_fma({name}, {name}, squares{i});"
            for i, values in enumerate(self.floors.values()):
                yield from (f"least{i} = vec_least(least{i}, {self._name(v)});" for v in values)

    def _verdict(self) -> Iterator[str]:
        clear = [
            f"is_below(squares{i}, vec_all({_literal(x * x)}))" for i, x in enumerate(self.sizes)
        ]
        clear += (f"is_below(vec_all({_literal(x)}), least{i})" for i, x in enumerate(self.floors))
        yield f"if ({' && '.join(clear) or 1}) return 0;"
        live = self.pointers[self.kernel.live] if self.kernel.live else "0"
        for target, (low, high) in self.kernel.bounds.items():
            arguments = f"{self.pointers[target]}, {live}, count, {_literal(low)}, {_literal(high)}"
            yield f"if (!is_within({arguments})) return 1;"
        yield "return 0;"

    def _name(self, node: Expr) -> str:
        return f"x{self.numbers[node]}" + ("" if _is_uniform(node) else f"_{self._copy}")

    def _address(self, array: Expr) -> str:
        return f"{self.pointers[array]} + i" + (f" + {self._copy} * LANES" if self._copy else "")

    def _statements(self, node: Expr) -> list[str]:
        name = self._name(node)
        if node.op not in COMPARISONS or is_array(node):
            return [f"const vec {name} = {self._value(node)};"]
        left, right = (self._name(arg) for arg in node.args)
        return [
            f"const bits is_{name} = (bits)({left} {node.op} {right});",
            f"const vec {name} = (vec)(is_{name} & (bits)vec_all(1));",
        ]

    def _condition(self, node: Expr) -> str:
        if node.op in COMPARISONS and not is_array(node):
            return f"is_{self._name(node)}"
        return f"(bits)({self._name(node)} != 0)"

    def _value(self, node: Expr) -> str:
        if is_array(node):
            return f"vec_load({self._address(node)})"
        if not node.args:
            return f"vec_all({_CLOCK[node] if node.number is None else _literal(node.number)})"
        args = [self._name(arg) for arg in node.args]
        match node.op:
            case "+" | "-" | "*" | "/":
                return self._fused(node) or f"{args[0]} {node.op} {args[1]}"
            case "negate":
                return f"-{args[0]}"
            case "select":
                return f"vec_select({self._condition(node.args[0])}, {args[1]}, {args[2]})"
        return f"vec_{node.op}({', '.join(args)})"

    def _fused(self, node: Expr) -> str | None:
        """Fusing here, not in the compiler, keeps the bits the same at every vector width."""
        if node.op not in ("+", "-") or node in self.exact:
            return None
        signs = ("", "-" if node.op == "-" else "")
        for side in (1, 0):
            term = node.args[side]
            hoisted = is_array(term) or _is_uniform(term)
            if term.op == "*" and self.uses[term] == 1 and not hoisted:
                a, b = (self._name(arg) for arg in term.args)
                rest = signs[1 - side] + self._name(node.args[1 - side])
                return f"vec_fma({signs[side]}{a}, {b}, {rest})"
        return None
