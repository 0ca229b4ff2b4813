"""The choice of the grid's solver, and the settings of the implicit one."""

import re

from rdhpc.config.draft import Draft
from rdhpc.errors import InputError
from rdhpc.model.description import Implicit

_OPTION = re.compile(r"-[A-Za-z]\w*")
_SOLVER_OPTION = re.compile(r"-(snes|ksp|pc|mg|sub|redundant|mat)_\w+")
_PLAIN_VALUE = re.compile(r"[\w.,+-]+")
_KEY = ("run", "petsc_options")


def read_implicit(draft: Draft) -> Implicit | None:
    """None for the split solver, which leaves these keys to `rdhpc crosscheck`."""
    run = draft.config.run
    options = _petsc_options(run.petsc_options)
    if run.solver != "implicit":
        return None
    draft.require_fixed_step("the implicit solver")
    if not draft.config.ecs:
        draft.warnings.append("the implicit solver is for the grid, and this model has none")
    elif draft.config.ecs.transport != "diffusion":
        cause = f"the implicit solver has no {draft.config.ecs.transport}"
        raise InputError(cause, ("ecs", "transport"))
    return Implicit(run.scheme, options)


def _petsc_options(text: str) -> dict[str, str | None]:
    """PETSc can also load libraries, start programs and write files, which a config must not."""
    options: dict[str, str | None] = {}
    waiting = None
    for word in text.split():
        is_option = _OPTION.fullmatch(word)
        if not (_SOLVER_OPTION if is_option else _PLAIN_VALUE).fullmatch(word):
            raise InputError(
                f"{word!r} is not a solver option (-snes_…, -ksp_…, -pc_…, -mg_…) or a plain "
                "value; anything else goes in the environment variable PETSC_OPTIONS",
                _KEY,
            )
        if is_option:
            options[word], waiting = None, word
        elif waiting:
            options[waiting], waiting = word, None
        else:
            raise InputError(f"{word!r} follows no option; an option starts with a dash", _KEY)
    return options
