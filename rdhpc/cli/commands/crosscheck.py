"""`rdhpc crosscheck`."""

from pathlib import Path

import click

from rdhpc.cli.differences import Report
from rdhpc.cli.options import comparison_options, config_argument, set_option, threads_option


@click.command(short_help="Get a second opinion on a config from the other solver.")
@config_argument
@set_option
@comparison_options
@threads_option
@click.option(
    "--keep",
    type=click.Path(path_type=Path),
    metavar="FOLDER",
    help="Keep the runs there, as split.h5, implicit.h5 and refined.h5.",
)
@click.option("--force", is_flag=True, help="Replace those files if they exist.")
def crosscheck(
    config: Path,
    settings: tuple[str, ...],
    tolerance: float,
    measure: str,
    records: tuple[str, ...],
    as_json: bool,
    threads: int | None,
    keep: Path | None,
    force: bool,
) -> None:
    """Run CONFIG with the split solver, with the implicit one, and with the split one at half the
    step. For each record, say how the solvers differ and estimate the error of the time step. For
    several ranks, put mpirun in front.

    Exit status: 0 both are within the tolerance; 1 one is not, or a run failed; 2 bad input.
    """
    from rdhpc.cli.invocation import invocation

    with invocation(parallel=True) as current:
        from rdhpc.cli.crosschecking import crosscheck_config

        found = crosscheck_config(current, config, settings, records, threads, keep, force)
        report = Report(found.sections, tolerance, measure, found.mismatches, found.notes)
        if current.speaks:
            report.show(as_json)
        current.exit(0 if report.has_passed else 1)
