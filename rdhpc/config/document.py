"""A config as plain data: the file, the `--set` changes, and where each key came from."""

import bisect
import copy
import re
import tomllib
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from rdhpc.errors import Failure, InputError, Key
from rdhpc.formats.text import read_text

LIMIT_MB = 64
_LONGEST_SEARCHED_TEXT = 200_000
_SETTING = re.compile(r"""((?:"[^"]*"|'[^']*'|[^="'])+)=(.*)""", re.DOTALL)


class Document:
    def __init__(self, data: dict[str, Any], path: Path, text: str = "") -> None:
        self.data, self.path, self._text = data, path, text
        self._set_keys: list[Key] = []
        self.added_keys: set[Key] = set()
        """Those that `--set` gave and the file lacks."""
        self.files: dict[Key, Path] = {}
        """Those that the model has asked for."""

    @classmethod
    def read(cls, path: Path, settings: Iterable[str] = ()) -> "Document":
        text = read_text(path, LIMIT_MB)
        try:
            document = cls(tomllib.loads(text), path, text)
        except (ValueError, RecursionError) as error:
            cause = error if isinstance(error, ValueError) else "it is nested too deeply"
            raise InputError(
                f"{path} is not valid TOML: {cause}{_stray_sign(text, str(cause))}"
            ) from None
        for setting in settings:
            document.set(setting)
        return document

    def variant(self) -> "Document":
        """A copy whose data can be changed."""
        changed = copy.copy(self)
        changed.data = copy.deepcopy(self.data)
        return changed

    def set(self, setting: str) -> None:
        """`table.key=value`. The value is TOML, or else text; a number picks from an array."""
        match = _SETTING.fullmatch(setting)
        parts = _key_parts(re.sub(r"\[(\d+)\]", r".\1", match[1])) if match else None
        if not match or not parts:
            raise InputError(f"--set takes table.key=value, not {setting!r}")
        key: list[str | int] = []
        holder: Any = self.data
        for depth, part in enumerate(parts, 1):
            if isinstance(holder, list) and part.isdecimal() and int(part) < len(holder):
                key.append(int(part))
            elif isinstance(holder, dict):
                key.append(part)
                if part not in holder:
                    holder[part] = {}
                    self.added_keys.add(tuple(key))
            else:
                has = f"has {len(holder)} entries" if isinstance(holder, list) else "is not a table"
                raise InputError(f"--set {setting!r}: {describe_key(tuple(key))} {has}")
            if depth == len(parts):
                holder[key[-1]] = _toml_or_text(match[2].strip())
            holder = holder[key[-1]]
        self._set_keys.append(tuple(key))

    def resolved(self) -> str:
        """As TOML, with the `--set` changes."""
        return tomli_w.dumps(self.data)

    def file(self, name: str, key: Key) -> Path:
        """Relative to the config. One given by `--set` may also be in the working directory."""
        self.files[key] = beside = self.path.parent / name
        with suppress(OSError, ValueError):
            if self._was_set(key) and not beside.exists() and Path(name).exists():
                self.files[key] = Path(name)
        return self.files[key]

    def describe(self, failure: Failure) -> str:
        """The failure with its file, line and key."""
        if not failure.key:
            return failure.cause
        line = self.line_of(failure.key)
        place = ", with --set" if self._was_set(failure.key) else f", line {line}" if line else ""
        return f"{self.path}{place}: {describe_key(failure.key)}: {failure.cause}"

    def _was_set(self, key: Key) -> bool:
        return any(key[: len(other)] == other[: len(key)] for other in self._set_keys)

    def line_of(self, key: Key) -> int | None:
        """The first line after which the text holds as much of the key as it ever does."""
        if len(self._text) > _LONGEST_SEARCHED_TEXT:
            return None
        lines = self._text.split("\n")

        def depth_by(line: int) -> int:
            for end in range(line, len(lines) + 1):  # on to the end of the statement
                with suppress(tomllib.TOMLDecodeError):
                    return _depth(tomllib.loads("\n".join(lines[:end])), key)
            return 0

        deepest = depth_by(len(lines))
        return bisect.bisect_left(range(len(lines)), deepest, key=depth_by) or None


def describe_key(key: Key) -> str:
    def written(part: str | int) -> str:
        if isinstance(part, int):
            return f"[{part}]"
        return f".{part}" if re.fullmatch(r"[\w-]+", part) else f".{part!r}"

    return "".join(map(written, key)).removeprefix(".")


def _stray_sign(text: str, message: str) -> str:
    """Text pasted from a page can hold a space or a quote that only looks like one."""
    place = re.search(r"line (\d+), column (\d+)", message)
    sign = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if sign.isascii():
        return ""
    return f"; that is a {unicodedata.name(sign, 'special character').lower()}"


def _depth(data: Any, key: Key) -> int:
    for depth, part in enumerate(key):
        try:
            data = data[part]
        except (LookupError, TypeError):
            return depth
    return len(key)


def _key_parts(text: str) -> list[str] | None:
    parts: list[str] = []
    with suppress(tomllib.TOMLDecodeError):
        nested: Any = tomllib.loads(f"{text} = 0")
        while isinstance(nested, dict) and len(nested) == 1:
            ((part, nested),) = nested.items()
            parts.append(part)
    return parts or None


def _toml_or_text(text: str) -> Any:
    with suppress(ValueError, RecursionError):
        parsed = tomllib.loads(f"value = {text}")
        if len(parsed) == 1:
            return parsed["value"]
    return text
