"""Refusals that hold for the whole file, so that they do not depend on which code is reached."""

import re

from rdhpc.errors import suggestion
from rdhpc.formats.nmodl.functions import ARITIES, MATH_FUNCTIONS
from rdhpc.formats.nmodl.program import Program
from rdhpc.formats.nmodl.syntax import Node

_RANDOM_FUNCTIONS = ("normrand", "exprand", "scop_random", "unirand", "poisrand", "set_seed")

_C_COMMENT = re.compile(r"/\*.*?(\*/|\Z)|//[^\n]*", re.DOTALL)
_C_RETURN = re.compile(r"return( ?0| ?\( ?0 ?\))?")
_C_ION_READ = re.compile(r"(\w+) ?= ?_ion_(\w+)")


def verbatim_steps(node: Node) -> list[tuple[str, str] | None]:
    """The C that can be followed: a variable with the ion's value that it takes; None to return."""
    code = _C_COMMENT.sub(" ", node.parts[0].removeprefix("VERBATIM").removesuffix("ENDVERBATIM"))
    steps: list[tuple[str, str] | None] = []
    for statement in filter(None, (" ".join(part.split()) for part in code.split(";"))):
        if _C_RETURN.fullmatch(statement):
            steps.append(None)
        elif match := _C_ION_READ.fullmatch(statement):
            steps.append((match[1], match[2]))
        else:
            raise node.place.refusal(f"VERBATIM with C code ({statement[:40]!r})")
    return steps


def check_support(tree: Node, program: Program) -> None:
    for node in tree.walk():
        if node.kind == "verbatim":
            for _, source in filter(None, verbatim_steps(node)):
                if source not in program.ion_variables:
                    raise node.place.error(f"VERBATIM reads {source}, which no USEION lists")
        elif node.kind == "call" and node.parts[0] not in program.routines:
            _check_call(node, program)


def _check_call(node: Node, program: Program) -> None:
    name = node.parts[0]
    if name == "net_event":
        raise node.place.refusal(name, "a mechanism can send events only to itself")
    if name in _RANDOM_FUNCTIONS:
        raise node.place.refusal(f"the random number function {name}")
    if name == "printf":
        program.notes.append(f"{node.place}: printf prints nothing here")
    elif name not in ARITIES:
        choices = [*program.routines, *MATH_FUNCTIONS]
        raise node.place.error(f"unknown function {name!r}{suggestion(name, choices)}")
