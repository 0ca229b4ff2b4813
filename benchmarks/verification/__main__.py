"""The command behind scripts/verification."""

import sys
import tempfile
from pathlib import Path

import click

from benchmarks.catalogue import ROOT
from benchmarks.report import print_tables
from benchmarks.verification import cube, efflux, orders
from rdhpc.parallel.threads import choose_threads
from rdhpc.parallel.world import World
from rdhpc.verify.laboratory import Laboratory

PARTS = {"cube": cube.measure, "orders": orders.measure, "efflux": efflux.measure}


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option(
    "--figures",
    type=click.Path(file_okay=False, path_type=Path),
    default=ROOT / "docs" / "images",
    help="Where the figures go. [docs/images]",
)
def main(parts: tuple[str, ...], figures: Path) -> None:
    """Redraw figures 4 and 5 of Newton et al. (2018), and print Markdown tables.

    `efflux` installs FiPy into .venv-peers. The exit status is 1 if a figure misses its bound.
    """
    figures.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="rdhpc-verification-") as scratch:
        lab = Laboratory(World(), choose_threads(1, World()), Path(scratch))
        are_sound = print_tables(parts or PARTS, lambda name: PARTS[name](lab, figures))
    sys.exit(not are_sound)


if __name__ == "__main__":
    main(prog_name="scripts/verification")
