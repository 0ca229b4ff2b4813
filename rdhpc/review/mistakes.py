"""Finds many mistakes in one go, by setting each aside in a copy of the config and reading again.

What fails only because something was set aside is not reported. So every mistake listed is real,
though fixing them can bring others to light.
"""

import re
from collections.abc import Callable
from typing import Any

from rdhpc.config.document import Document, describe_key
from rdhpc.errors import InputError, Key

MOST_MISTAKES = 50
_MOST_ATTEMPTS = 300
_NEAREST = re.compile(r"^unknown (?:key|face); did you mean '(\w+)'")
_STAND_IN = 1
_ALSO_CALLED: dict[Key, Key] = {("ecs",): ("grid",), ("cells",): ("section", "cells")}
_WIDELY_USED = ("run", "ecs")


def all_mistakes(
    document: Document, first: InputError, read: Callable[[Document], object]
) -> list[InputError]:
    """`read` raises the first mistake that it meets, and `first` is that of the config as it is."""
    trial = document.variant()
    found, altered, error = [first], list[Key](), first
    for _ in range(_MOST_ATTEMPTS):
        if len(found) == MOST_MISTAKES or not _set_aside(trial.data, error, altered):
            break
        try:
            read(trial)
            break
        except InputError as raised:
            error = raised
        if error.key and not _follows_from(error, altered):
            found.append(error)
    return found


def _follows_from(error: InputError, altered: list[Key]) -> bool:
    words = set(re.findall(r"\w+(?:\.\w+)*", error.cause))
    for key in altered:
        shared = min(len(key), len(error.key))
        names = {describe_key(key), *map(str, _referred_to_by(key))}
        if key[:shared] == error.key[:shared] or names & words:
            return True
        # Keys of one entry are checked against each other, but each name and type by itself.
        is_by_itself = error.cause.startswith(("unknown", "cannot read", "must be", "is required"))
        if (
            key[0] not in (*_WIDELY_USED, "parameters")
            and key[:2] == error.key[:2]
            and not is_by_itself
        ):
            return True
    return False


def _referred_to_by(key: Key) -> Key:
    """The names by which other tables reach what a key belongs to."""
    if key[0] in ("cells", "regions", "mechanisms") or len(key) <= 2:
        return (*key[1:2], key[-1], *_ALSO_CALLED.get(key[:1] if key[0] == "cells" else key, ()))
    return key[1:2] if key[-1] in ("regions", "charge") else ()


def _set_aside(data: dict[str, Any], error: InputError, altered: list[Key]) -> bool:
    """Respell the key, or put a plain number there, or else drop it or what holds it."""
    key = error.key
    holder = _value_at(data, key[:-1]) if key else None
    nearest = _NEAREST.match(error.cause)
    if isinstance(holder, dict):
        if nearest and key[-1] in holder and nearest[1] not in holder:
            holder[nearest[1]] = holder.pop(key[-1])
            return True
        needs_number = error.cause == "is required" or key[0] == "parameters"
        if (
            needs_number
            and len(key) > 1
            and holder.get(key[-1]) != _STAND_IN
            and altered.count(key) < 2
        ):
            holder[key[-1]] = _STAND_IN
            altered.append(key)
            return True
    # An entry of an array goes with the array, so that no other changes its number.
    while key and (
        _value_at(data, key) is None or isinstance(key[-1], int) or altered.count(key) > 1
    ):
        key = key[:-1]
    if not key or key == ("run",):
        return False
    del _value_at(data, key[:-1])[key[-1]]
    altered.append(key)
    return True


def _value_at(data: Any, key: Key) -> Any:
    for part in key:
        try:
            data = None if isinstance(data, str) else data[part]
        except (LookupError, TypeError):
            return None
    return data
