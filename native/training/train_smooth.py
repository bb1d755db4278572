"""Trains the smooth method's weights from nothing, and prints them as C.

    python native/training/train_smooth.py ARRAYS | clang-format > native/methods/smooth/weights.c

The weights are part of the format, so other ones need another method number. Each round codes
the training fields with the real encoder, and then fits the filters, the network and the terms to
what that encoder chose.
"""

import ctypes
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from smooth_fields import training_fields

NATIVE = Path(__file__).parent.parent
TAPS, FEATURES, HIDDEN, KNOTS, TERMS = 24, 16, 12, 19, 241
SLACK, EXAMPLES_A_CASE, BATCH, CLASSES = 15, 20_000, 512, 10
# The steps of Adam in each round.
ROUNDS = (1000, 1000, 2000, 2000, 6000, 0)

# These mirror weights.h, trellis.h and fitting.h.
WEIGHTS = np.dtype(
    [
        ("filters", "i2", (4, 4, TAPS)),
        ("inputs", "i2", (3, HIDDEN, FEATURES)),
        ("biases", "i2", (12, HIDDEN)),
        ("outputs", "i2", (2, HIDDEN + 1)),
        ("curves", "i2", (7, KNOTS)),
        ("terms", "i2", TERMS),
    ]
)
LABELS = ("side", "scale", "layers_before", "is_first_row", "west", "quantiser", "size_class")
EXAMPLE = np.dtype([("features", "i2", FEATURES), *((name, "i2") for name in LABELS)])
FIT = np.dtype([("products", "i8", (TAPS, TAPS)), ("misses", "i8", TAPS), ("seen", "i8")])

Tree = dict[str, jax.Array]


def build_library(folder: str) -> ctypes.CDLL:
    sources = [NATIVE / "training/smooth_passes.c", NATIVE / "engine/arena.c"]
    sources += [
        path for path in NATIVE.glob("methods/smooth/*.c") if path.stem not in ("smooth", "weights")
    ]
    flags = ["-O3", "-march=native", "-fPIC", "-shared", f"-I{NATIVE}", f"-I{NATIVE}/include"]
    subprocess.run(["cc", *flags, *sources, "-o", f"{folder}/passes.so"], check=True)
    library = ctypes.CDLL(f"{folder}/passes.so")
    library.training_pass.restype = ctypes.c_size_t
    assert ctypes.c_size_t.in_dll(library, "weights_bytes").value == WEIGHTS.itemsize
    return library


class Case:
    """One field at one bound, and what its last pass gave."""

    def __init__(self, library: ctypes.CDLL, field: np.ndarray, share: float) -> None:
        low, high = np.nanmin(field), np.nanmax(field)
        codes = np.rint((field - low) * (SLACK + 0.5) / (share * (high - low)))
        self.library, self.codes = library, np.ascontiguousarray(np.nan_to_num(codes), np.uint16)
        self.missing = np.ascontiguousarray(np.isnan(field)) if np.isnan(field).any() else None
        self.choice = -1

    def run(self, weights: np.ndarray, *, gathers: bool = False) -> int:
        sizes = np.array([*self.codes.shape, self.codes.max(), SLACK], np.uint32)
        choice, count = np.array(self.choice, np.int32), np.zeros((), np.uintp)
        self.fits, self.terms = np.zeros((3, 4), FIT), np.zeros(TERMS, np.int32)
        examples = np.zeros(self.codes.size, EXAMPLE)
        gathered = (self.fits, examples) if gathers else (None, None)
        arrays = sizes, self.codes, self.missing, weights, choice, *gathered, count, self.terms
        size = self.library.training_pass(
            *(None if array is None else ctypes.c_void_p(array.ctypes.data) for array in arrays)
        )
        self.examples, self.choice = examples[:count], int(choice)
        return size

    def improve_choice(self, weights: np.ndarray) -> None:
        sizes, start = {}, self.choice
        for self.choice in (max(start - 3, 0), start, min(start + 3, 63)):
            sizes[self.choice] = self.run(weights)
        self.choice = min(sizes, key=sizes.__getitem__)


def first_network(key: jax.Array) -> Tree:
    keys = jax.random.split(key, 2)
    middles = jnp.array([7, 9, 10, 6, 8.5, 10, 10.5])[:, None]
    return {
        "inputs": 0.05 * jax.random.normal(keys[0], (HIDDEN, FEATURES)),
        "side_inputs": jnp.zeros((3, HIDDEN, FEATURES)),
        "biases": jnp.zeros((12, HIDDEN)).at[:4].set(0.7),
        "outputs": 0.1 * jax.random.normal(keys[1], (2, HIDDEN)),
        "output_biases": jnp.array([5.0, 2.0]),
        "curves": jnp.clip(1.2 * (jnp.arange(KNOTS) - middles), -9, 5),
    }


# The features are trained about this value, which conditions the problem far better.
CENTRE = 2.0


def cost(network: Tree, batch: Tree) -> jax.Array:
    """The mean nats of a size's class, by rows.c and model.h in real numbers."""
    features, biases = batch["features"] / 2048, network["biases"]
    own = network["side_inputs"][jnp.minimum(batch["side"], 2)]
    hidden = (features - CENTRE) @ network["inputs"].T + jnp.einsum("bhf,bf->bh", own, features) / 5
    hidden += (
        biases[batch["side"]] + biases[4 + batch["scale"]] + biases[8 + batch["layers_before"]]
    )
    hidden = jnp.clip(hidden + biases[11] * batch["is_first_row"][:, None], 0, 8)
    outputs = hidden @ network["outputs"].T + network["output_biases"]
    held = jnp.clip(outputs, 0, 15.9)
    # The factor and the offset stand for the straight pieces of the integer exp2 and log2.
    spread = 1.04 * 2 ** held[:, 0] + 4 * held[:, 1] * batch["west"]
    classes = jnp.arange(CLASSES)
    place = jnp.log2(spread)[:, None] - 0.18 - jnp.maximum(classes - 3, 0)
    hats = jnp.maximum(1 - abs(jnp.clip(place, 0, KNOTS - 1)[..., None] - jnp.arange(KNOTS)), 0)
    curves = network["curves"][jnp.where(classes < 3, 3 * batch["quantiser"][:, None] + classes, 6)]
    size_class = batch["size_class"][:, None]
    nats = optax.sigmoid_binary_cross_entropy((hats * curves).sum(-1), size_class > classes)
    penalty = 1e-5 * (jnp.diff(network["curves"], 2) ** 2).sum()
    penalty += 2e-5 * (network["side_inputs"] ** 2).sum() + 0.01 * ((outputs - held) ** 2).mean()
    return (nats * (classes <= size_class)).sum(1).mean() + penalty


def fit_network(network: Tree, examples: np.ndarray, steps: int) -> Tree:
    optimiser = optax.adam(optax.warmup_cosine_decay_schedule(0, 0.015, 50, steps), b2=0.99)

    @jax.jit
    def run(network: Tree, columns: Tree) -> Tree:
        def step(state: tuple, key: jax.Array) -> tuple[tuple, None]:
            chosen = jax.random.randint(key, (BATCH,), 0, len(examples))
            gradient = jax.grad(cost)(state[0], {name: a[chosen] for name, a in columns.items()})
            updates, moments = optimiser.update(gradient, state[1])
            return (optax.apply_updates(state[0], updates), moments), None

        keys = jax.random.split(jax.random.key(steps), steps)
        return jax.lax.scan(step, (network, optimiser.init(network)), keys)[0][0]

    return run(network, {name: jnp.asarray(examples[name]) for name in ("features", *LABELS)})


def store_network(network: Tree, weights: np.ndarray) -> None:
    """The added constants make up for the products and the last shift, which round down."""
    real = {name: np.array(value) for name, value in network.items()}
    real["biases"][:4] += FEATURES / 2 / 256 - CENTRE * real["inputs"].sum(1)
    weights["inputs"] = np.rint(8192 * np.clip(real["inputs"] + real["side_inputs"] / 5, -3.9, 3.9))
    weights["biases"] = np.rint(256 * real["biases"])
    weights["outputs"][:, :HIDDEN] = np.rint(4096 * np.clip(real["outputs"], -7.9, 7.9))
    weights["outputs"][:, HIDDEN] = np.rint(256 * real["output_biases"]) + 8 + HIDDEN // 4
    weights["curves"] = np.rint(16 * real["curves"])


def fit_filters(cases: list[Case], sizes: list[int], weights: np.ndarray) -> None:
    """Least squares, in which each case counts by the share of its bytes that it would save."""
    products, misses = (
        sum(case.fits[name] / size for case, size in zip(cases, sizes, strict=True))
        for name in ("products", "misses")
    )
    change = np.linalg.solve(products + 20 * np.eye(TAPS), np.expand_dims(misses, -1))[..., 0]
    filters = weights["filters"][:3] + 4096 * change
    # The decoder passes over taps of zero.
    weights["filters"][:3] = np.where(abs(filters) < 32, 0, filters)


def fit_terms(cases: list[Case], weights: np.ndarray, rate: float) -> None:
    """Moves the first terms a little towards what each case in turn makes of them."""
    terms = weights["terms"].astype(float)
    for case in cases:
        size = case.run(weights)
        terms += rate * min(1, 4000 / size) * (case.terms / 256 - weights["terms"])
        weights["terms"] = np.rint(terms)


def train(cases: list[Case]) -> np.ndarray:
    random, weights = np.random.default_rng(0), np.zeros((), WEIGHTS)
    network = first_network(jax.random.key(0))
    store_network(network, weights)
    for number, steps in enumerate(ROUNDS):
        for _ in range(2):
            shuffled = [cases[index] for index in random.permutation(len(cases))]
            fit_terms(shuffled, weights, 0.5 / (1 + number) ** 1.5)
        for case in cases if number else []:
            case.improve_choice(weights)
        sizes = [case.run(weights, gathers=True) for case in cases]
        print(f"round {number}: {np.exp(np.log(sizes).mean()):.0f} bytes", file=sys.stderr)
        if steps:
            fit_filters(cases, sizes, weights)
            examples = [random.choice(case.examples, EXAMPLES_A_CASE) for case in cases]
            network = fit_network(network, np.concatenate(examples), steps)
            store_network(network, weights)
    return weights


def as_c(weights: np.ndarray) -> str:
    braces = str.maketrans("[]", "{}")
    fields = (
        f".{name} = {str(weights[name].tolist()).translate(braces)}" for name in WEIGHTS.names or ()
    )
    return (
        "/* Written by native/training/train_smooth.py. These are part of the format. */\n"
        '#include "weights.h"\n\n'
        f"const SmoothWeights SMOOTH_WEIGHTS = {{{', '.join(fields)}}};"
    )


def main(arrays: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        library = build_library(folder)
        fields = training_fields(arrays)
        print(
            as_c(
                train([Case(library, field, share) for field, shares in fields for share in shares])
            )
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
