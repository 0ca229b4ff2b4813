"""What a command that reads a config stands on: its ranks, its messages and its exit status."""

import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

import click

from rdhpc.config.build import build_model
from rdhpc.config.document import Document
from rdhpc.errors import Failure
from rdhpc.model.description import Model
from rdhpc.parallel.world import World, join_world, launched_as


class Invocation:
    def __init__(self) -> None:
        self.world = World()
        self.document: Document | None = None
        self.speaks = launched_as()[0] == 0

    def say(self, *lines: str) -> None:
        """On standard error, once for all ranks."""
        for line in lines if self.speaks else ():
            click.echo(line, err=True)

    def warn(self, warnings: Iterable[str | None]) -> None:
        self.say(*(f"warning: {warning}" for warning in warnings if warning))

    def read(self, config: Path, settings: Iterable[str]) -> tuple[Document, Model]:
        """Collective."""
        with self.world.together():
            self.document = self._document(config, settings)
            model = build_model(self.document)
        self.warn(model.warnings)
        return self.document, model

    def exit(self, status: int) -> NoReturn:
        """Collective: a launcher ends all ranks once one has failed, so rank 0 must speak first."""
        self.world.barrier()
        sys.exit(status)

    def end_all_ranks(self) -> None:
        """After an error on this rank alone, for which the others would wait for ever."""
        if self.world.size > 1:
            traceback.print_exc()
            sys.stderr.flush()
            self.world.abort()

    def _document(self, config: Path, settings: Iterable[str]) -> Document:
        return Document.read(config, settings)


@contextmanager
def invocation(*, parallel: bool) -> Iterator[Invocation]:
    """Turns a failure into one message and its exit status, and never leaves a rank waiting."""
    current = Invocation()
    try:
        if parallel:
            current.world = join_world()
            current.speaks = current.world.rank == 0
        yield current
    except Failure as failure:
        message = current.document.describe(failure) if current.document else failure.cause
        is_alone_in_it = current.world.size > 1 and not failure.is_agreed
        current.speaks |= is_alone_in_it
        current.say(f"error: {message}")
        if is_alone_in_it:
            current.world.abort()
        current.exit(failure.exit_status)
    except (Exception, KeyboardInterrupt):
        current.end_all_ranks()
        raise
