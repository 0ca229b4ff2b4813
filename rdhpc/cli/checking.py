"""`rdhpc check` as a person sees it."""

import sys
from collections.abc import Iterable
from pathlib import Path

import click

from rdhpc.cli.invocation import Invocation
from rdhpc.cli.summary import describe_model, row
from rdhpc.config.build import build_with_draft
from rdhpc.config.document import Document
from rdhpc.config.draft import Draft
from rdhpc.errors import Failure, InputError
from rdhpc.parallel.world import World
from rdhpc.review.costs import costs
from rdhpc.review.equations import model_view
from rdhpc.review.mistakes import all_mistakes
from rdhpc.review.slips import likely_slips
from rdhpc.simulation.memory import require_memory
from rdhpc.simulation.recorders import Recorder, make_recorder
from rdhpc.solvers.system import System


def check_config(current: Invocation, config: Path, settings: Iterable[str], brief: bool) -> None:
    current.document = document = Document.read(config, settings)
    try:
        draft, system, recorders = _set_up(document)
    except InputError as first:
        mistakes = sorted(
            all_mistakes(document, first, _set_up), key=lambda m: document.line_of(m.key) or 0
        )
        current.say(*(f"error: {document.describe(mistake)}" for mistake in mistakes))
        if len(mistakes) > 1:
            current.say(f"{len(mistakes):,} mistakes found")
        sys.exit(first.exit_status)
    slips = [document.describe(Failure(cause, key)) for key, cause in likely_slips(draft, system)]
    lines = [*describe_model(system.model)]
    lines += (row(heading, text) for heading, text in costs(system, recorders).items())
    click.echo("\n".join([*lines, *(() if brief else model_view(draft, system)), ""]))
    current.warn(dict.fromkeys([*system.model.warnings, *slips]))
    click.echo(f"{config} can run")


def _set_up(document: Document) -> tuple[Draft, System, list[Recorder]]:
    model, draft = build_with_draft(document)
    require_memory(model, ranks=1, ranks_on_node=1)
    system = System(model, World(), threads=1)
    return draft, system, [make_recorder(record, system) for record in model.records]
