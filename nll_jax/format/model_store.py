"""Finding, loading and saving models."""

import functools
import os
import uuid
from pathlib import Path

from nll_jax.errors import NllError, WrongModelError
from nll_jax.format.container import info
from nll_jax.format.document import Limits
from nll_jax.format.model_file import model_from_bytes, model_to_bytes
from nll_jax.format.params import Params

WEIGHTS_DIR = Path(__file__).parent.parent / "weights"
MODEL_SUFFIX = ".nllm"


def shipped_names() -> list[str]:
    """The names of the models inside the package."""
    return sorted(path.stem for path in WEIGHTS_DIR.glob(f"*{MODEL_SUFFIX}"))


def names_a_workdir(source: str | os.PathLike[str]) -> bool:
    """Whether `source` is a folder. A shipped name wins over a folder of the same name."""
    return source not in shipped_names() and os.path.isdir(source)


def load_stored(source: str | os.PathLike[str]) -> Params:
    """A shipped model by name, or an exported model file."""
    if source in shipped_names():
        return _load_shipped(str(source))
    if not os.path.exists(source):
        raise NllError(
            f"no model {os.fspath(source)!r}: give {', '.join(shipped_names())}, "
            "an exported model file or a training workdir"
        )
    return _load_file(Path(source))


def params_for(data: bytes, *, limits: Limits | None = None) -> Params:
    """The shipped model that wrote the .nll file `data`."""
    header = info(data, limits=limits)
    for name in sorted(shipped_names(), key=lambda name: name != header.model_name):
        params = _load_shipped(name)
        if params.digest.hex().startswith(header.model_hash):
            return params
    raise WrongModelError(
        f"the file was written with the model {header.model_name!r} ({header.model_hash}), which "
        "this release does not ship; give that model's file"
    )


def save_params(params: Params, path: str | os.PathLike[str]) -> None:
    """Writes a model file, which appears whole or not at all."""
    content = model_to_bytes(params)
    target = Path(path)
    partial = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        try:
            partial.write_bytes(content)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise NllError(f"cannot write {str(target)!r}: {error.strerror}") from None


@functools.cache
def _load_shipped(name: str) -> Params:
    return _load_file(WEIGHTS_DIR / f"{name}{MODEL_SUFFIX}")


def _load_file(path: Path) -> Params:
    try:
        return model_from_bytes(path.read_bytes())
    except OSError as error:
        raise NllError(f"cannot read {str(path)!r}: {error.strerror}") from None
    except NllError as error:
        raise type(error)(f"{str(path)!r}: {error}") from None
