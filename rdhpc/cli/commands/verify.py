"""`rdhpc verify`."""

from pathlib import Path

import click

from rdhpc.cli.options import threads_option


@click.command(short_help="Prove this installation against closed forms.")
@click.option(
    "--only",
    multiple=True,
    metavar="CHECK",
    help="One of cube, point-source, conservation, orders, agreement, output. May be repeated.",
)
@click.option(
    "--folder",
    type=click.Path(path_type=Path),
    help="Where to write, and then remove, the test files. [default: the working directory]",
)
@threads_option
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
def verify(only: tuple[str, ...], folder: Path | None, threads: int | None, as_json: bool) -> None:
    """Run small models with known answers through both solvers, and print what was measured beside
    what is allowed. Put mpirun in front to test MPI and parallel HDF5 too.

    Exit status: 0 all passed; 1 one failed; 2 bad input.
    """
    from rdhpc.cli.invocation import invocation

    with invocation(parallel=True) as current:
        from rdhpc.cli.verifying import verify_installation

        has_passed = verify_installation(current, only, folder, threads, as_json)
        current.exit(0 if has_passed else 1)
