"""A small neural network that learns a model's predictions from its runs, and so is a fast, rough stand-in for it.

The sampler uses it only to *propose* moves. Each is accepted or not on a run of the real model, so a poor emulator
costs time and leaves the posterior unchanged.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

HIDDEN = (96, 96, 96)
BATCH = 256
# Training data are padded or cut to this many runs, the latest, so that training compiles once.
MOST_RUNS = 2**15
LEARNING_RATE = 0.01

Layer = tuple[Float[Array, "before after"], Float[Array, " after"]]


class Emulator(NamedTuple):
    """Its outputs are the logit of each prediction, and then the logit of the chance that a run succeeds.

    Attributes:
        layers: They work on standardised values, (input - centre) / width and (output - level) / scale.
    """

    layers: tuple[Layer, ...]
    centre: Float[Array, " feature"]
    width: Float[Array, " feature"]
    level: Float[Array, " output"]
    scale: Float[Array, " output"]

    @classmethod
    def untrained(cls, features: int, predictions: int, rng: np.random.Generator) -> "Emulator":
        sizes = (features, *HIDDEN, predictions + 1)
        layers = [
            (rng.standard_normal((a, b)) / np.sqrt(a), np.zeros(b)) for a, b in itertools.pairwise(sizes)
        ]
        layers[-1] = (0 * layers[-1][0], layers[-1][1])
        scales = (np.zeros(features), np.ones(features), np.zeros(sizes[-1]), np.ones(sizes[-1]))
        return jax.tree.map(np.float32, cls(tuple(layers), *scales))  # type: ignore[arg-type]

    def __call__(self, features: Float[Array, "point feature"]) -> Float[Array, "point output"]:
        return self.level + self.scale * _forward(self.layers, (features - self.centre) / self.width)

    def trained(
        self, features: np.ndarray, logits: np.ndarray, errors: np.ndarray, steps: int, seed: int
    ) -> "Emulator":
        """Go on learning from these runs.

        Args:
            logits: Of each run's predictions; NaN where it failed.
            errors: The standard error of each observation's logit. Accuracy matters on that scale.
        """
        features, logits = features[-MOST_RUNS:], logits[-MOST_RUNS:]
        good = np.isfinite(logits).all(1)
        recent = logits[good][-4096:]
        start = self._rescaled(
            features[-4096:].mean(0),
            features[-4096:].std(0) + 1e-3,
            np.append(recent.mean(0), 0),
            np.append(np.maximum(recent.std(0), errors), 4),
        )
        inputs = (features - start.centre) / start.width
        outputs = np.column_stack([(np.nan_to_num(logits) - start.level[:-1]) / start.scale[:-1], good])
        weights = start.scale[:-1] / errors
        padded = (np.resize(x, (MOST_RUNS, x.shape[1])).astype(np.float32) for x in (inputs, outputs))
        layers = _train(
            start.layers,
            *padded,
            np.float32(weights / np.sqrt((weights**2).mean())),
            len(features),
            steps,
            seed,
        )
        return start._replace(layers=jax.device_get(layers))

    def _rescaled(
        self, centre: np.ndarray, width: np.ndarray, level: np.ndarray, scale: np.ndarray
    ) -> "Emulator":
        """The same function, standardised afresh, as the runs close in on the posterior."""
        (first, first_bias), *middle, (last, last_bias) = self.layers
        entry = (
            first * (width / self.width)[:, None],
            first_bias + ((centre - self.centre) / self.width) @ first,
        )
        exit_ = last * self.scale / scale, (last_bias * self.scale + self.level - level) / scale
        return jax.tree.map(np.float32, Emulator((entry, *middle, exit_), centre, width, level, scale))  # type: ignore[arg-type]


def _forward(layers: tuple[Layer, ...], x: Array) -> Array:
    with jax.default_matmul_precision("highest"):
        for weights, bias in layers[:-1]:
            x = x @ weights + bias
            # Smooth like softplus, with no exponential to pay for.
            x = (x + jnp.sqrt(x * x + 1)) / 2 - 0.5
        return x @ layers[-1][0] + layers[-1][1]


@jax.jit
def _train(
    layers: tuple[Layer, ...],
    inputs: Array,
    outputs: Array,
    weights: Array,
    count: int,
    steps: int,
    seed: int,
) -> tuple[Layer, ...]:
    optimizer = optax.adam(lambda step: LEARNING_RATE * jnp.minimum((step + 1) / 20, 1 - step / steps))

    def loss(layers: tuple[Layer, ...], rows: Array) -> Array:
        found, wanted, good = _forward(layers, inputs[rows]), outputs[rows, :-1], outputs[rows, -1:]
        # A root, and not a square, so that runs far from the data do not take all the attention.
        misses = jnp.sqrt((((found[:, :-1] - wanted) * weights) ** 2).mean(1, keepdims=True) + 1e-4)
        return (good * misses + 0.25 * optax.sigmoid_binary_cross_entropy(4 * found[:, -1:], good)).mean()

    def learn(step: Array, carried: tuple) -> tuple:
        layers, state = carried
        rows = jax.random.randint(jax.random.fold_in(jax.random.key(seed), step), (BATCH,), 0, count)
        change, state = optimizer.update(jax.grad(loss)(layers, rows), state, layers)
        return optax.apply_updates(layers, change), state

    return jax.lax.fori_loop(0, steps, learn, (layers, optimizer.init(layers)))[0]
