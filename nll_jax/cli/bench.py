"""`nll bench`: speed beside other codecs, measured in one run."""

from __future__ import annotations

import argparse
import dataclasses
import math
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from nll_jax.cli.measuring import add_choices, require_eval_extra
from nll_jax.cli.options import positive
from nll_jax.cli.terminal import complain, describe_written
from nll_jax.engines.native.library import KERNELS
from nll_jax.errors import NllError

if TYPE_CHECKING:
    from nll_jax.evaluation.arrays import Array
    from nll_jax.evaluation.codecs import Codec, Model

EXAMPLES = """
# Time the default model and other codecs on the first four images of a folder.
nll bench photos --models adaptive --experiments speed
# Time arrays on one core, and save every measurement.
nll bench fields --models adaptive --relative --jobs 1 --json speed.json
"""
_PEERS = ("jpeg-xl-7", "jpeg-xl-9", "jpeg-ls")
_ARRAY_PEERS = ("sz3", "sperr", "zfp", "lerc")
_TAUS = (0, 2)
_IMAGE_EXPERIMENTS = ("speed", "first-call", "start-up", "sizes", "scaling", "chunks")
_ARRAY_EXPERIMENTS = ("speed", "chunks", "cores")
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="?",
        help="a folder of images or arrays, one of them, or tfds:NAME "
        "(default: scikit-image's photographs)",
    )
    add_choices(
        parser,
        experiments=(*_IMAGE_EXPERIMENTS, "cores"),
        efforts=(1, 2, 3),
        peers=f"{' '.join(_PEERS)}; for arrays, {' '.join(_ARRAY_PEERS)}",
        taus="0 2",
    )
    parser.add_argument(
        *("-j", "--jobs", "--cores"),
        dest="cores",
        type=positive,
        metavar="N",
        help="hold every codec to the same N cores (Linux only)",
    )
    parser.add_argument(
        "--engines",
        nargs="+",
        default=(),
        choices=("xla", *KERNELS),
        help="also time predictive models at their lowest effort on each of these",
    )
    for flag, default, meaning in (
        ("--limit", 4, "the first N images"),
        ("--repeats", 3, "rounds over the images"),
        ("--sizes", 50, "image sizes over which compilations are counted"),
    ):
        text = f"{meaning} (default: {default})"
        parser.add_argument(flag, type=positive, default=default, metavar="N", help=text)
    parser.add_argument(
        "--megapixels",
        nargs=2,
        type=float,
        default=(4, 40),
        metavar=("SMALL", "LARGE"),
        help="the sizes that the scaling experiment compares (default: 4 40)",
    )
    parser.add_argument("--json", type=Path, metavar="FILE", help="write every measurement")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw size against time, as .png, .svg or .pdf"
    )
    parser.add_argument("--force", action="store_true", help="overwrite those files")


def _check_arguments(args: argparse.Namespace) -> None:
    """Refuses now what would otherwise fail after minutes of measuring."""
    if not args.models:
        raise NllError("--models needs at least one model to time")
    if not all(0 < size < math.inf for size in args.megapixels):
        raise NllError("--megapixels needs two sizes above zero")
    if args.plot and args.plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise NllError(f"--plot needs a name that ends in {', '.join(_PLOT_SUFFIXES)}")
    if args.plot and ("speed" not in args.experiments or 0 not in (args.taus or _TAUS)):
        raise NllError("--plot needs the speed experiment at tau 0")
    if args.plot and args.json and args.plot.resolve() == args.json.resolve():
        raise NllError("--json and --plot name the same file")
    for path in filter(None, (args.json, args.plot)):
        if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise NllError(f"cannot write {str(path)!r}: give a file in a writable folder")
        if path.is_file() and not args.force:
            raise NllError(f"{str(path)!r} exists; --force overwrites it")


def _say_what_was_written(args: argparse.Namespace) -> None:
    """It goes to standard error, since the tables on standard output may be saved as a page."""
    if written := list(filter(None, (args.json, args.plot))):
        print(describe_written(written), file=sys.stderr)


def _with_engines(args: argparse.Namespace, models: list[Model]) -> list[Model]:
    return models + [
        dataclasses.replace(model, engine=engine)
        for model in models
        if model.identity.family == "predictive" and model.effort == min(args.efforts)
        for engine in args.engines
    ]


def _run_on_arrays(args: argparse.Namespace, arrays: dict[str, Array]) -> int:
    from nll_jax.evaluation.array_peers import ARRAY_PEERS
    from nll_jax.evaluation.bench.arrays import ArrayBenchmark
    from nll_jax.evaluation.bench.cores import pinned
    from nll_jax.evaluation.bench.machine import Machine
    from nll_jax.evaluation.bench.scaling import time_ratio
    from nll_jax.evaluation.bench.timing import time_trials
    from nll_jax.evaluation.codecs import Setting, Trial, load_models
    from nll_jax.evaluation.plan import RELATIVE_TAUS
    from nll_jax.files.io.atomic import write_atomically

    # The others take long, so arrays get them only if they are named.
    experiments = args.experiments if isinstance(args.experiments, list) else ["speed"]
    if args.plot or not set(experiments) & set(_ARRAY_EXPERIMENTS):
        raise NllError("arrays have only the experiments speed, chunks and cores, and no --plot")
    names = dict.fromkeys(_ARRAY_PEERS if args.peers is None else args.peers)
    if others := [
        n for n in (*names, *experiments) if n not in (*ARRAY_PEERS, *_ARRAY_EXPERIMENTS)
    ]:
        complain(f"leaving out {', '.join(others)}: not for arrays")
    peers = [ARRAY_PEERS[name] for name in names if name in ARRAY_PEERS]
    models = _with_engines(args, load_models(args.models, args.efforts, no_stable=args.no_stable))
    taus = dict.fromkeys(args.taus or (RELATIVE_TAUS if args.relative else _TAUS))
    settings = [Setting(tau, relative=args.relative) for tau in taus]
    with pinned(args.cores):
        codecs: list[Codec] = [*models, *peers] if "speed" in experiments else []
        trials = [Trial(codec, setting) for setting in settings for codec in codecs]
        samples = sum(array.samples.size for array in arrays.values())
        timed = time_trials(trials, arrays, args.repeats)
        benchmark = ArrayBenchmark(Machine.here(), list(arrays), samples, *timed)
    for line in benchmark.left_out:
        complain(f"leaving out {line}")
    if codecs and not any(timing.codec.is_ours for timing in benchmark.timings):
        raise NllError("none of the chosen models takes all these arrays")
    first = next(iter(arrays.values()))
    bound = first.bound(next(iter(taus)), relative=args.relative)
    for name in ("chunks", "cores"):
        if name in experiments:
            benchmark.ratios.append(time_ratio(name, models[0], first, bound, args.repeats))
    print(benchmark.to_markdown(), end="")
    if args.json:
        write_atomically(args.json, benchmark.to_json().encode(), overwrite=args.force)
    _say_what_was_written(args)
    return 0


def run(args: argparse.Namespace) -> int:
    _check_arguments(args)
    require_eval_extra(with_jax=True)
    from nll_jax.evaluation.array_peers import choose_peers
    from nll_jax.evaluation.bench import display
    from nll_jax.evaluation.bench.cores import pinned
    from nll_jax.evaluation.bench.run import PEER_THREADS, BenchPlan, run_benchmark
    from nll_jax.evaluation.codecs import load_models
    from nll_jax.evaluation.images import as_array, find_images, packaged_photographs
    from nll_jax.evaluation.plan import needs_arrays
    from nll_jax.evaluation.report import figures
    from nll_jax.files.io.atomic import write_atomically

    threads = min(args.cores or PEER_THREADS, PEER_THREADS)
    peers, _ = choose_peers(_PEERS if args.peers is None else args.peers, threads=threads)
    for peer in peers:
        if peer.qualities:
            raise NllError(f"peers are timed lossless, and {peer.name} is lossy")
    contents = {}
    sources = packaged_photographs() if args.source is None else find_images(args.source)
    for source in sources[: args.limit]:
        try:
            contents[source.name] = source.read()
        except NllError as error:
            raise NllError(f"{source.name}: {error}") from error
    images = {name: pages for name, pages in contents.items() if isinstance(pages, list)}
    if len(images) < len(contents) or needs_arrays(args.peers, args.taus, relative=args.relative):
        return _run_on_arrays(args, {name: as_array(each) for name, each in contents.items()})
    if not set(args.experiments) & set(_IMAGE_EXPERIMENTS):
        raise NllError("the cores experiment is for arrays")
    models = []
    for model in load_models(args.models, args.efforts):
        if model.identity.family == "layered" and model.effort != min(args.efforts):
            continue  # its higher efforts have no target, and would double the run
        if refusal := model.refusal([page for pages in images.values() for page in pages]):
            complain(f"leaving out {model.identity.label}: {refusal}")
        else:
            models.append(model)
    if not models:
        raise NllError("none of the chosen models takes all these images")
    plan = BenchPlan(
        models=_with_engines(args, models),
        peers=peers,
        taus=args.taus or _TAUS,
        experiments=args.experiments,
        repeats=args.repeats,
        size_count=args.sizes,
        megapixels=tuple(args.megapixels),
    )
    with pinned(args.cores):
        benchmark = run_benchmark(plan, images)
    print(display.to_markdown(benchmark), end="")
    if args.json:
        write_atomically(args.json, display.to_json(benchmark).encode(), overwrite=args.force)
    if args.plot:
        plot = figures.render(display.size_against_time(benchmark), args.plot.suffix[1:].lower())
        write_atomically(args.plot, plot, overwrite=args.force)
    _say_what_was_written(args)
    return 0
