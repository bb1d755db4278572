"""Finding, loading and saving models."""

import functools
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from nll_jax.errors import NllError, WrongModelError
from nll_jax.extras import MissingExtraError
from nll_jax.format.container import MODEL_HASH_BYTES, Header
from nll_jax.format.model_file import model_from_bytes, model_to_bytes
from nll_jax.format.params import Params
from nll_jax.text import suggestion

WEIGHTS_DIR = Path(__file__).parent.parent / "weights"
MODEL_SUFFIX = ".nllm"
DEFAULT_MODEL = "adaptive"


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
        advice = suggestion(os.fspath(source), shipped_names())
        raise NllError(
            f"no model {os.fspath(source)!r}: give {', '.join(shipped_names())}, "
            f"an exported model file or a training workdir{advice}"
        )
    return _load_file(Path(source))


def writer_of(header: Header, given: Params | None = None) -> Params:
    """The model that a file names. Any shipped model that is `given` stands for all of them.

    A file of effort 0 names none, and any model reads it.
    """
    wanted = f"{header.model_name!r} ({header.model_hash.hex()})"
    if given is not None and given.digest.startswith(header.model_hash):
        return given
    if given is not None and not any(given.digest == p.digest for p in _shipped_models(given.name)):
        raise WrongModelError(
            f"wrong model: the file was written with {wanted}, not with {given.name!r} "
            f"({given.digest[:MODEL_HASH_BYTES].hex()})"
        )
    for params in _shipped_models(header.model_name):
        if params.digest.startswith(header.model_hash):
            return params
    raise WrongModelError(
        f"wrong model: the file was written with {wanted}, which this release does not ship; "
        "give that model's file"
    )


def _shipped_models(first: str) -> Iterator[Params]:
    """Loads the shipped models one at a time, starting with the one named `first`."""
    for name in sorted(shipped_names(), key=lambda name: name != first):
        try:
            yield _load_shipped(name)
        except MissingExtraError:
            # Installing JAX is no help to someone who lacks a model of their own.
            if name == first:
                raise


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
    except MissingExtraError:
        raise  # The file is not at fault, so its path would mislead.
    except NllError as error:
        raise type(error)(f"{str(path)!r}: {error}") from None
