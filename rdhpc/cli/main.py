"""The `rdhpc` command. Each subcommand is a module of `commands`, which imports the rest of rdhpc
only when it runs, so that `--help` is quick and starts no MPI."""

import atexit
import gc
import os
import pkgutil
from importlib import import_module

import click

from rdhpc import __version__
from rdhpc.cli import commands


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = getattr(import_module(f"{commands.__name__}.{cmd_name}"), cmd_name)
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="rdhpc")
def main() -> None:
    """Simulate reaction, diffusion and electrical activity in brain tissue."""
    # Many cluster file systems have no locks, and a lock would keep readers from a running file.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    # numpy's idle threads would only compete with the kernels' own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collecting garbage on the way out would take a tenth of a small run.
    atexit.register(gc.freeze)
