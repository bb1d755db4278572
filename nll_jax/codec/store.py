"""Finding, loading and saving models."""

import functools
import os
import uuid
from pathlib import Path

from nll_jax.codec.document import Limits
from nll_jax.codec.model_file import model_from_bytes, model_to_bytes
from nll_jax.codec.params import Params
from nll_jax.errors import NllError, WrongModelError

WEIGHTS_DIR = Path(__file__).parent.parent / "weights"
MODEL_SUFFIX = ".nllm"


def shipped_names() -> list[str]:
    """The names of the models inside the package."""
    return sorted(path.stem for path in WEIGHTS_DIR.glob(f"*{MODEL_SUFFIX}"))


def load_params(source: str | os.PathLike[str] = "predictive") -> Params:
    """Loads a shipped model by name, an exported model file, or a training workdir.

    A shipped name wins over a file or folder of the same name; write `./layered` for those.
    """
    if not isinstance(source, str | os.PathLike):
        raise NllError(f"a model is given by a name or a path, not by {type(source).__name__}")
    if source in shipped_names():
        return _load_shipped(str(source))
    if source != "" and os.path.isdir(source):
        from nll_jax.training.export import export_workdir

        return export_workdir(Path(source))
    if not os.path.exists(source):
        raise NllError(
            f"no model {os.fspath(source)!r}: give {', '.join(shipped_names())}, "
            "an exported model file or a training workdir"
        )
    return _load_file(Path(source))


def params_for(data: bytes, *, limits: Limits | None = None) -> Params:
    """The shipped model that wrote the .nll file `data`."""
    from nll_jax.codec.container import info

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
