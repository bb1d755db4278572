"""`nll export`: a training workdir in, a model file out."""

import argparse
from pathlib import Path

from nll_jax.cli.options import add_jobs
from nll_jax.errors import NllError
from nll_jax.text import printable

EXAMPLES = """
# Turn the newest checkpoint of a training run into a model file, and use it.
nll export runs/mine -o mine.nllm
nll encode photo.png --model mine.nllm
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("workdir", type=Path, help="the --workdir of a training run")
    parser.add_argument("-o", "--output", type=Path, help="the model file (default: NAME.nllm)")
    parser.add_argument("--name", help="the name that compressed files record (default: config's)")
    parser.add_argument("--step", type=int, help="the checkpoint to take (default: the newest)")
    parser.add_argument("-f", "--force", action="store_true", help="overwrite the model file")
    add_jobs(parser)


def run(args: argparse.Namespace) -> int:
    from nll_jax.format.model_store import MODEL_SUFFIX, save_params
    from nll_jax.training.export import export_workdir

    params = export_workdir(args.workdir, name=args.name, step=args.step)
    output = args.output or Path(Path(params.name).name + MODEL_SUFFIX)
    if output.exists() and not args.force:
        raise NllError(
            f"{output} exists, and files compressed with it need it to decode; "
            "choose another -o, or use --force"
        )
    save_params(params, output)
    print(printable(f"{output}: model {params.name}, {output.stat().st_size:,} bytes"))
    return 0
