"""Compiles generated kernels, once: the libraries are cached by all that went into them."""

import ctypes
import fcntl
import hashlib
import os
import platform
import shlex
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from rdhpc.codegen.emitter import PREAMBLE, UNNAMED, function_text
from rdhpc.codegen.kernel import Kernel
from rdhpc.errors import Failure
from rdhpc.native import spawner
from rdhpc.native.flags import COMMON_FLAGS, KERNEL_HEADERS
from rdhpc.native.library import FOLDER, address, library


def load_kernels(kernels: Sequence[Kernel]) -> dict[Kernel, int]:
    """The address of each kernel's function."""
    lanes = library().functions.rd_lanes()
    texts = {kernel: function_text(kernel, lanes) for kernel in dict.fromkeys(kernels)}
    names = {text: f"kernel_{i}" for i, text in enumerate(sorted(set(texts.values())))}
    functions = (text.replace(UNNAMED, name) for text, name in names.items())
    loaded = load_source("\n".join([PREAMBLE, *functions]))
    return {kernel: address(loaded, names[text]) for kernel, text in texts.items()}


def load_source(source: str) -> ctypes.CDLL:
    command = [*_compiler(), *COMMON_FLAGS, "-O2", *library().flags, "-shared"]
    program = Path(command[0]).resolve()
    identity = (str(program), program.stat().st_size, program.stat().st_mtime_ns)
    headers = [(FOLDER / header).read_text() for header in KERNEL_HEADERS]
    ingredients = (source, headers, command, identity, platform.machine())
    name = hashlib.sha256(repr(ingredients).encode()).hexdigest()[:32] + ".so"
    try:
        return _load_or_build(cache_folder() / name, source, command)
    except (OSError, RuntimeError):
        pass  # no home, a read-only one, or one that may not hold programs
    try:
        with tempfile.TemporaryDirectory(prefix="rdhpc-") as folder:
            return _load_or_build(Path(folder, name), source, command)
    except OSError as error:
        raise Failure(
            f"found no place for compiled kernels ({error}); set RDHPC_CACHE to a folder"
        ) from None


def cache_folder() -> Path:
    if chosen := os.environ.get("RDHPC_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "rdhpc").absolute()


def _compiler() -> list[str]:
    chosen = os.environ.get("CC", "").strip()
    candidates = [[chosen], shlex.split(chosen)] if chosen else [["cc"], ["gcc"], ["clang"]]
    for program, *options in candidates:
        if found := shutil.which(program):
            return [found, *options]
    raise Failure(
        f"the C compiler {chosen or 'cc'!r} was not found, and the model's equations need one; "
        "install gcc or clang, or name it in CC"
    )


def _load_or_build(target: Path, source: str, command: list[str]) -> ctypes.CDLL:
    if _is_whole(target):
        return ctypes.CDLL(str(target))
    target.parent.mkdir(parents=True, exist_ok=True)
    with _locked(target.with_suffix(".lock")):
        if _is_whole(target):
            return ctypes.CDLL(str(target))
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            text, built = Path(folder, "kernels.c"), Path(folder, "kernels.so")
            text.write_text(source)
            status, output = spawner.run(
                [*command, f"-I{FOLDER}", str(text), "-o", str(built), "-lm"]
            )
            if status or not built.exists():
                raise Failure(f"the C compiler {command[0]} failed: {output.strip()[-2000:]}")
            code = built.read_bytes()
            built.write_bytes(code + hashlib.sha256(code).digest())
            text.replace(target.with_suffix(".c"))
            built.replace(target)
    return ctypes.CDLL(str(target))


def _is_whole(path: Path) -> bool:
    """A library ends in its own checksum, as loading a damaged one would crash the process."""
    with suppress(OSError):
        data = path.read_bytes()
        return hashlib.sha256(data[:-32]).digest() == data[-32:]
    return False


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Only saves work: without locks each process compiles, and publishes by rename."""
    with path.open("a") as file:
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        yield
