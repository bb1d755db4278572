"""What the report says of one repacked file and of its variables."""

from collections.abc import Iterator, Mapping
from typing import Any

from nll_jax.files.datasets.storage import NO_BOUND, Storage
from nll_jax.text import counted, human_bytes

_MUCH_SAVED = 0.15


def variable_fields(storage: Storage, stored_bytes: int | None) -> dict[str, Any]:
    variable, coding = storage.variable, storage.coding
    return {
        "name": variable.label,
        "units": coding.meaning.units if coding else "",
        "tau": storage.bound.tau,
        "pointwise": storage.bound.pointwise,
        "exact_because": storage.exact_because,
        "filter": storage.method,
        "chunks": storage.chunks and list(storage.chunks),
        "raw_bytes": variable.size * variable.dtype.itemsize,
        "stored_bytes": stored_bytes,
    }


def variable_lines(storages: Mapping[str, Storage], sizes: Mapping[str, int]) -> Iterator[str]:
    for path, storage in storages.items():
        fields = variable_fields(storage, sizes.get(path))
        if storage.exact_because == NO_BOUND:
            words = ["lossless"]
        elif storage.exact_because:
            words = [f"{'unchanged' if storage.bound else 'exact'}, since {storage.exact_because}"]
        else:
            words = [f"within {storage.bound.describe(fields['units'])}"]
        if storage.method == "nll":
            words.append(f"chunks of {'x'.join(map(str, fields['chunks']))}")
            if path in sizes:
                words.append(f"{human_bytes(fields['raw_bytes'])} -> {human_bytes(sizes[path])}")
        yield f"  {fields['name']}: {'; '.join(words)}"


def tally(storages: Mapping[str, Storage]) -> str:
    moving = sum(not storage.exact_because for storage in storages.values())
    return f"{moving} of {counted(len(storages), 'variable')} bounded" if moving else "lossless"


def advice_on_stability(saving: int, output_bytes: int) -> list[str]:
    if saving < _MUCH_SAVED * output_bytes:
        return []
    return [
        f"  --no-stable would save about {saving / output_bytes:.0%} (an estimate), but copies "
        "and rewrites of that file are then lossless, and so larger"
    ]
