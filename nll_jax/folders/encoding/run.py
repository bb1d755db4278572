"""One run of encoding, from the names that the user gave to its report."""

import collections
import contextlib
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path

from nll_jax.errors import NllError
from nll_jax.files.io.atomic import is_stream
from nll_jax.folders import suffixes
from nll_jax.folders.encoding import relations
from nll_jax.folders.encoding.encoder import Encoder
from nll_jax.folders.encoding.orders import WorkOrder
from nll_jax.folders.encoding.outcomes import Findings
from nll_jax.folders.manifest.catalog import packed_folder_around
from nll_jax.folders.manifest.updating import ManifestUpdate, updating
from nll_jax.folders.options import EncodeOptions
from nll_jax.folders.outputs import Outputs
from nll_jax.folders.report import Outcome, Report, Watcher
from nll_jax.folders.rules import Rule, read_rules
from nll_jax.folders.sources import PIPE, SUFFIX, Source, collect, is_anything, is_image
from nll_jax.folders.workers import SMALL_BYTES, Phase, Task, run_tasks
from nll_jax.format.archive import Kind
from nll_jax.format.params import Params
from nll_jax.text import counted


def _check_names(inputs: Sequence[str], output: str | None, options: EncodeOptions) -> None:
    last = inputs[-1]
    if output is None and len(inputs) > 1 and last != PIPE:
        is_ours = last.lower().endswith(SUFFIX)
        is_new = not os.path.lexists(last) and (is_ours or not Path(last).suffix)
        is_empty = os.path.isdir(last) and not os.listdir(last)
        if is_new or is_empty or (is_ours and len(inputs) == 2 and not options.archive):
            raise NllError(f"{last} is nothing to encode; if it is the output, write -o {last}")
    for name in filter(os.path.isdir, inputs if options.archive else ()):
        # Beside their sources, a second run could not tell archives from files to be archived.
        top = Path(os.path.abspath(name)).name * (len(inputs) > 1)
        if output is None or Path(output, top).resolve() == Path(name).resolve():
            raise NllError(f"--archive needs an output folder other than {name}; name one with -o")


def _checked_rules(options: EncodeOptions, params: Params) -> list[Rule]:
    from nll_jax.codec.arguments import checked_effort

    checked_effort(params, options.effort)
    rules = [] if options.rules is None else read_rules(options.rules)
    for rule in rules:
        try:
            checked_effort(params, options.effort if rule.effort is None else rule.effort)
            if options.exact and rule.may_move:
                raise NllError("--exact gives the same bytes back, so it takes no tau above 0")
        except NllError as error:
            raise NllError(f"{rule.place}: {error}") from None
    return rules


class _Run:
    def __init__(
        self,
        inputs: Sequence[str],
        output: str | None,
        options: EncodeOptions,
        executor: Executor | None,
    ) -> None:
        self._inputs, self._options, self._executor = inputs, options, executor
        self._params = options.params_or_default
        _check_names(inputs, output, options)
        self._rules = _checked_rules(options, self._params)
        wanted, uses_executor = is_anything if options.archive else is_image, executor is not None
        self._sources = collect(inputs, wanted, output, uses_executor)
        self._outputs = Outputs(inputs, output, self._sources, options, uses_executor=uses_executor)
        if (file := self._outputs.file) and not is_stream(file):
            self._outputs.require_no_input(file)
            suffixes.require_ours(file.name)
        self._used_rules: set[str] = set()

    @contextlib.contextmanager
    def _manifest(self, watcher: Watcher) -> Iterator[ManifestUpdate | None]:
        """A lone file starts no manifest, but joins that of the folder that it goes into."""
        outputs, folder = self._outputs, None
        if self._options.archive and (len(self._inputs) > 1 or os.path.isdir(self._inputs[0])):
            folder = outputs.folder
        elif self._options.archive and outputs.folder:
            folder = packed_folder_around(outputs.folder)
        elif self._options.archive and outputs.file and not is_stream(outputs.file):
            folder = packed_folder_around(outputs.file.parent)
        if folder is None:
            yield None
            return
        if not self._options.dry_run:
            # The packed folder is made as the first input's folders are, with its permissions.
            first = self._sources[0]
            outputs.prepare(outputs.for_archiving(first)[0], first)
        with updating(folder, self._options, list(map(Path, self._inputs)), watcher) as update:
            yield update

    def _tasks(self, update: ManifestUpdate | None) -> Iterator[Task[WorkOrder]]:
        options, outputs, sources = self._options, self._outputs, self._sources
        links = relations.links_to(sources)
        checksummed = relations.checksummed(sources, links)
        may_move = options.may_move or any(rule.may_move for rule in self._rules)
        referred = relations.referred_to(sources, self._executor) if may_move else {}
        worked_on = () if options.archive else (s for s in sources if not s.why_skipped)
        stems = collections.Counter(map(outputs.stem, worked_on))
        for source in sources:
            if source.why_skipped or source.error:
                yield Task(source, WorkOrder(None))
                continue
            if options.archive:
                path, cut, ending = outputs.for_archiving(source)
            else:
                path, cut, ending = outputs.for_encoding(source, stems), 0, b""
            key = source.path or Path()
            own_links = links.get(key, [])
            paths = [path for each in (source, *own_links) for path in each.paths_for_rules]
            rules = (r for r in self._rules if source.kind == Kind.FILE and r.takes_file(paths))
            place = update.place_of(path) if update and path else None
            order = WorkOrder(
                path,
                cut,
                ending,
                rules=tuple((rule, rule.is_specific(paths)) for rule in rules),
                link_names=tuple(link.name for link in own_links),
                checksum=checksummed.get(key),
                referrer=referred.get(key),
                place=place,
                listed=update.listed(place) if update and place else None,
            )
            yield Task(source, order, self._phase(source))

    def _phase(self, source: Source) -> Phase:
        with contextlib.suppress(OSError):
            is_small = (status := source.status()) and status.st_size <= SMALL_BYTES
            # A layered model needs JAX, which should start once.
            if is_small and self._params.spec.kind != "layered":
                return Phase.SMALL
        return Phase.LARGE

    def _warnings(self, files: Sequence[dict[str, object]]) -> Iterator[str]:
        options = self._options
        if count := sum(bool(source.why_skipped) for source in self._sources):
            advice = "`nll encode --archive` keeps every file"
            advice = "devices, pipes and sockets hold no data" if options.archive else advice
            yield f"{counted(count, 'file')} {'was' if count == 1 else 'were'} left out; {advice}"
        for rule in self._rules:
            if rule.place not in self._used_rules:
                yield rule.unused_warning
        folder = self._outputs.folder if options.archive else None
        for name in self._inputs:
            if folder and folder.resolve().is_relative_to(Path(name).resolve()):
                yield f"the archives lie inside {name}, so move them out before you delete it"
        done = [file for file in files if "output" in file]
        if options.may_move and done and all(file["stored_whole"] for file in done):
            yield "tau is not used, since no samples were found to code: all is stored whole"

    def run(self, watcher: Watcher) -> Report:
        with self._manifest(watcher) as update:

            def review(task: Task[WorkOrder], outcome: Outcome) -> Outcome:
                if update and outcome.is_lost:
                    update.is_complete = False
                findings = outcome.findings
                if not isinstance(findings, Findings):
                    # Nothing is known of the arrays of a file that failed.
                    self._used_rules |= {rule.place for rule, _ in task.plan.rules}
                    return outcome
                self._used_rules |= findings.rules
                if update and findings.entry:
                    update.record(findings.entry)
                return outcome

            job, tasks = Encoder(self._options, self._outputs), list(self._tasks(update))
            files = run_tasks(job, tasks, self._executor, watcher, review)
        warnings = [*(update.warnings if update else ()), *self._warnings(files)]
        return Report.of(files, warnings, with_saving=True)


def encode_files(
    inputs: Sequence[str],
    output: str | None,
    options: EncodeOptions,
    executor: Executor | None,
    watcher: Watcher,
) -> Report:
    """A wrong argument is an NllError, raised before anything is written."""
    return _Run(inputs, output, options, executor).run(watcher)
