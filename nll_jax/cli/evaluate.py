"""`nll eval`: sizes beside other codecs, as tables, JSON, CSV and an HTML report."""

import argparse
import sys
from pathlib import Path

from nll_jax.cli.measuring import add_choices, require_eval_extra
from nll_jax.cli.options import add_jobs, positive
from nll_jax.cli.terminal import complain
from nll_jax.errors import NllError
from nll_jax.evaluation.report import published
from nll_jax.text import printable

EXAMPLES = """
# Measure our models and other codecs on a folder, and write a report into nll-eval.
nll eval photos
# Compare the default model with JPEG-LS at three bounds, two images at a time.
nll eval photos --models adaptive --peers jpeg-ls --taus 0 1 2 --jobs 2
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", help="a folder of images or arrays, one of them, or tfds:NAME")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("nll-eval"),
        metavar="FOLDER",
        help="where results are kept; a later run adds to them (default: nll-eval)",
    )
    add_choices(
        parser,
        experiments=("tables", "curves", "layers", "bias", "crops"),
        efforts=(1,),
        peers="png webp jpeg-2000 jpeg-ls lerc jpeg-xl-1 jpeg-xl-7 jpeg-xl-9 jpeg-lossy "
        "webp-lossy jpeg-2000-lossy jpeg-xl-lossy; "
        "for arrays, sz3 sperr zfp lerc jpeg-ls jpeg-xl-7",
        taus="the paper's for each experiment",
    )
    parser.add_argument("--limit", type=positive, metavar="N", help="the first N images")
    parser.add_argument(
        "--set-aside",
        action="store_true",
        help="only the images that training on this folder keeps for validation",
    )
    parser.add_argument("--grey", action="store_true", help="turn the images grey first")
    add_jobs(parser, "measure N images at a time, on N cores (default: one image, on all cores)")
    parser.add_argument("--redo", action="store_true", help="measure again what is already saved")
    parser.add_argument("--per-image", action="store_true", help="print each image's rates too")
    parser.add_argument(
        "--quote",
        choices=(*published.DATASETS, "none"),
        help="add the paper's rows for this dataset (default: recognise it by its file names)",
    )


def run(args: argparse.Namespace) -> int:
    require_eval_extra(with_jax=not {"layered", "paper-small"}.isdisjoint(args.models))
    from nll_jax.evaluation.array_peers import choose_peers
    from nll_jax.evaluation.codecs import load_models
    from nll_jax.evaluation.images import find_images
    from nll_jax.evaluation.measure import run_plan
    from nll_jax.evaluation.plan import Plan, needs_arrays
    from nll_jax.evaluation.report import all_forms, tables
    from nll_jax.evaluation.results import ResultFolder
    from nll_jax.evaluation.summary import Summary

    sources = find_images(args.source, set_aside=args.set_aside, grey=args.grey)[: args.limit]
    peers, array_peers = choose_peers(args.peers)
    plan = Plan(
        models=load_models(args.models, args.efforts, no_stable=args.no_stable),
        peers=peers,
        experiments=args.experiments,
        taus=args.taus,
        array_peers=array_peers,
        relative=args.relative,
        all_arrays=needs_arrays(args.peers, args.taus, relative=args.relative),
    )
    folder = ResultFolder(args.output)
    outcome = run_plan(plan, sources, folder, jobs=args.jobs or 1, redo=args.redo)
    failures = [problem for problem in outcome.problems if problem.failed]
    for problem in failures:
        complain(": ".join(filter(None, (problem.image, problem.codec, problem.cause))))
    if not outcome.subjects:
        raise NllError(f"no image of {args.source!r} could be read")

    names = [subject.name for subject in outcome.subjects]
    quoted = args.quote or (None if args.grey else published.recognise(args.source, names))
    summary = Summary.gather(
        _title(args),
        plan,
        outcome.subjects,
        outcome.problems,
        folder.results(),
        quoted=None if quoted == "none" or plan.all_arrays else quoted,
    )
    if not summary.results:
        causes = (f"{problem.codec}: {problem.cause}" for problem in outcome.problems)
        raise NllError(
            f"nothing was measured: {next(causes, 'no chosen codec is in these experiments')}"
        )
    report = all_forms.write_all(summary, folder)
    print(tables.to_markdown(summary, per_image=args.per_image), end="")
    if outdated := folder.count_outdated():
        complain(f"leaving out {outdated} saved result(s) that another build of nll_jax measured")
    print(
        f"{len(names)} image(s), {outcome.measured} new result(s). Report: {printable(report)}",
        file=sys.stderr,
    )
    return 1 if failures else 0


def _title(args: argparse.Namespace) -> str:
    """The source's own name: a report is shared, and the path to it is the user's business."""
    name = args.source if args.source.startswith("tfds:") else Path(args.source).resolve().name
    return name + (", set-aside images" if args.set_aside else "") + (", grey" if args.grey else "")
