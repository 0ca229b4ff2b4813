"""The command line of scripts/benchmark."""

import os
import platform
import re
import sys
import tempfile
from pathlib import Path

import click

import rdhpc
from benchmarks import catalogue, measurements, peer_environment
from benchmarks.harness import Bench
from benchmarks.processes import say
from benchmarks.report import print_tables
from rdhpc.native.library import library

MODELS = [model.name for model in catalogue.models(quick=True)]
MEASUREMENTS = measurements.discover()


def _listing() -> str:
    lines = [f"  {name:18}{module.__doc__}" for name, module in MEASUREMENTS.items()]
    return "\n".join([f"Models: {', '.join(MODELS)}.", "", "\b", "Measurements:", *lines])


def _heading(bench: Bench) -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = cpuinfo.exists() and re.search(r"model name\s*: (.*)", cpuinfo.read_text())
    processor = named[1] if named else platform.machine()
    peers = peer_environment.versions() if bench.with_peers else []
    versions = ", ".join([f"rdhpc=={rdhpc.__version__}", *peers]).replace("==", " ")
    text = (
        f"# Benchmark\n\n{processor}, {len(os.sched_getaffinity(0))} cores, "
        f"{library().instruction_set} kernels; {versions}. "
        f"rdhpc's time per step is the median of {bench.repeats} runs.\n"
    )
    return text + "\n**Quick run: the models are too small to judge speed by.**\n" * bench.quick


@click.command(epilog=_listing())
@click.argument("models", nargs=-1, type=click.Choice(MODELS), metavar="[MODEL]...")
@click.option(
    "-m",
    "--measure",
    multiple=True,
    type=click.Choice(list(MEASUREMENTS)),
    metavar="NAME",
    help="Take this measurement; may be repeated. [all, or speed if models are named]",
)
@click.option("--quick", is_flag=True, help="Small models, to see that everything runs and agrees.")
@click.option("--peers/--no-peers", default=True, help="Run NEURON and Arbor too. [yes]")
@click.option("--repeats", type=click.IntRange(2), help="Runs of rdhpc. [3, or 2 if quick]")
@click.option(
    "--keep",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep the configs, kernels, logs and results under this folder.",
)
def main(
    models: tuple[str, ...],
    measure: tuple[str, ...],
    quick: bool,
    peers: bool,
    repeats: int | None,
    keep: Path | None,
) -> None:
    """Measure rdhpc beside NEURON and Arbor, and print Markdown tables.

    The exit status is 1 if a run fails or two answers differ. A missed target is only shown.
    """
    chosen = [model for model in catalogue.models(quick) if model.name in (models or MODELS)]
    with tempfile.TemporaryDirectory(prefix="rdhpc-benchmark-") as scratch:
        folder = Path(scratch)
        if keep:
            keep.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="benchmark-", dir=keep)).resolve()
            say(f"keeping files in {folder}")
        bench = Bench(chosen, folder, quick, peers, repeats or (2 if quick else 3))
        click.echo(_heading(bench))
        names = measure or (["speed"] if models else MEASUREMENTS)
        are_sound = print_tables(names, lambda name: MEASUREMENTS[name].measure(bench))
    sys.exit(not are_sound)


if __name__ == "__main__":
    main(prog_name="scripts/benchmark")
