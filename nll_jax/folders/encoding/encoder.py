"""Encodes one source: chooses its form, and decides what becomes of an output that is there."""

import contextlib
import dataclasses
from collections.abc import Callable
from pathlib import Path

from nll_jax.errors import NllError
from nll_jax.files import metadata as meta
from nll_jax.files.io.mapping import Scratch
from nll_jax.files.outline import check_stored_bytes
from nll_jax.folders.encoding import outcomes
from nll_jax.folders.encoding.archiving import Archive
from nll_jax.folders.encoding.forms import Form
from nll_jax.folders.encoding.orders import WorkOrder
from nll_jax.folders.encoding.plain import PlainImage
from nll_jax.folders.options import EncodeOptions
from nll_jax.folders.outputs import Outputs
from nll_jax.folders.report import Outcome, Watcher
from nll_jax.folders.sources import Source
from nll_jax.folders.workers import Task
from nll_jax.format.archive import Kind, read_description
from nll_jax.format.container import MAGIC, Container
from nll_jax.format.stream_view import StreamView


@dataclasses.dataclass(frozen=True)
class Encoder:
    """Encodes each source of one run."""

    options: EncodeOptions
    outputs: Outputs

    def __call__(self, task: Task[WorkOrder], watcher: Watcher) -> Outcome:
        source, order = task.source, task.plan

        def scratch() -> Scratch:
            return Scratch() if self.options.dry_run else self.outputs.scratch(order.path, source)

        snapshot = source.snapshot(None if self.options.dry_run else scratch)
        try:
            archive = Archive(source, order, self.options, snapshot)
            if not self.options.archive and snapshot.content[: len(MAGIC)] == MAGIC:
                raise NllError("this is already a .nll file; `nll decode` reads it")
            if self.options.archive or archive.is_needed(scratch):
                return self._encode(archive, scratch, watcher)
            return self._encode(PlainImage(source, order, self.options, snapshot), scratch, watcher)
        except (NllError, FileNotFoundError):
            # What is wrong with a file that was caught half written is not worth saying.
            if snapshot.is_read:
                snapshot.require_unchanged()
            raise

    def _encode(self, form: Form, scratch: Callable[[], Scratch], watcher: Watcher) -> Outcome:
        source, path, outputs = form.source, form.order.path, self.outputs
        is_taken = path is not None and outputs.is_taken(path, source)
        if path is not None and is_taken and (outcome := self._outcome_if_done(form, path)):
            return outcome
        # A folder's time changes with what it holds, and its record has nothing to lose.
        is_record = path is not None and is_taken and self._is_folder_record(source, path)
        replaced = None if is_record else self._replaced(form, is_taken)
        if self.options.dry_run:
            form.plan(scratch())
            return outcomes.of_plan(form, outputs.shown(path), replaced)
        access = outputs.access(path, source, with_time=isinstance(form, PlainImage))
        with outputs.draft(path, source, access, replaces=is_record) as out:
            form.write(out, scratch(), watcher)
            form.snapshot.require_unchanged()
            file = Container(StreamView(out, 0), self.options.limits)
            return outcomes.of_file(form, file, outputs.shown(path), "ok", replaced)

    def _outcome_if_done(self, form: Form, path: Path) -> Outcome | None:
        """The outcome, if the output that is there is sound and would be made again."""
        if not self.outputs.may_keep(path):
            return None
        with (
            contextlib.suppress(NllError),
            Source(path, path).container(self.options.limits) as file,
        ):
            check_stored_bytes(file)
            if form.is_finished(file):
                self.outputs.claim(path, form.source)
                status = self.outputs.kept_status(path)
                if status == "ok":
                    # The worker that wrote this output died before it could report what it had
                    # found.
                    form.plan(self.outputs.scratch(path, form.source))
                return outcomes.of_file(form, file, self.outputs.shown(path), status, None)
        return None

    def _is_folder_record(self, source: Source, path: Path) -> bool:
        if source.kind != Kind.FOLDER:
            return False
        with (
            contextlib.suppress(NllError),
            Source(path, path).container(self.options.limits) as file,
        ):
            return file.header.is_archive and read_description(file).entry.kind == Kind.FOLDER
        return False

    def _replaced(self, form: Form, is_taken: bool) -> str | None:
        """Says what the new output replaces, if anything. Refuses unless that is allowed."""
        listed, name = form.order.listed, self.outputs.shown(form.order.path)
        is_known = listed is not None and listed.source_sha256 is not None
        if listed and listed.kind != "folder" and listed.source_sha256 != form.snapshot.sha256:
            what = "with other content" if is_known else "perhaps with other content"
            if not self.options.force:
                raise NllError(
                    f"{name} is already packed, {what}. If that is replaced, the only copy may be "
                    "lost: rename this file, or give --force to replace it"
                )
            verb = "would replace" if self.options.dry_run else "replaces"
            meta.not_kept(f"--force {verb} {name}, which was packed {what}")
            return name
        if is_taken:
            self.outputs.require_replaceable(form.order.path)
        return name if is_taken else None
