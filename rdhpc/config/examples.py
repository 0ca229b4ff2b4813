"""The configs that ship with rdhpc, and copying one with the files that it names."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rdhpc.errors import InputError, suggestion

_PACKAGE = Path(__file__).parent.parent


def examples() -> dict[str, Path]:
    """An installed package holds them; in a checkout they lie beside it."""
    folder = _PACKAGE / "examples"
    paths = (folder if folder.is_dir() else _PACKAGE.parent / "configs").glob("*.toml")
    return {path.stem: path for path in sorted(paths, key=lambda path: path.stem)}


def summary(example: Path) -> str:
    """The first sentence of its opening comment."""
    opening = example.read_text(encoding="utf-8").split("\n#\n")[0].split("\n\n")[0]
    text = " ".join(line.lstrip("# ") for line in opening.splitlines())
    return re.split(r"(?<!et al)\. ", text)[0].rstrip(".")


def copy_example(name: str, target: Path | None, force: bool) -> list[Path]:
    """Returns the copies, the config first. Nothing is written unless all can be."""
    known = examples()
    source = known.get(name.removesuffix(".toml"))
    if not source:
        raise InputError(f"there is no example {name!r}{suggestion(name, known)}")
    target = target / source.name if target and target.is_dir() else target or Path(source.name)
    named = set(_strings(tomllib.loads(source.read_text(encoding="utf-8"))))
    companions = sorted(path for path in source.parent.iterdir() if path.name in named)
    copies = {target: source, **{target.with_name(path.name): path for path in companions}}
    try:
        for copy, original in copies.items():
            is_same = (
                copy is not target and copy.is_file() and copy.read_bytes() == original.read_bytes()
            )
            if copy.exists() and not (force or is_same):
                raise InputError(
                    f"{copy} already exists; choose another place with -o, or use --force"
                )
        for copy, original in copies.items():
            copy.write_bytes(original.read_bytes())
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}") from None
    return list(copies)


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _strings(part)
