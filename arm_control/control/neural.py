"""The point attractor in spiking neurons, by the Neural Engineering Framework."""

import math
from typing import Any

import numpy as np

from arm_control.control.attractor import Attractor
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.maths.discrete import compensate_lowpass, lowpass_gain

SYNAPSE = 0.1
"""The time constant of the recurrent connection, s."""
_NEURONS = 600  # for each coordinate
_LONGEST_STEP = 0.001


def require_nengo() -> Any:
    """Import Nengo, or say how to get it."""
    try:
        import nengo
    except ImportError:
        raise ArmControlError(
            'reference:=neural needs Nengo; run pip install ".[neural]" in the arm_control folder'
        ) from None
    return nengo


class NeuralAttractor(Attractor):
    """An `Attractor` whose offset is held by a population of LIF neurons for each coordinate.

    The neurons represent the offset from the target and not the position itself. The fixed point
    is then at zero, where mirrored tuning curves cancel each other's decoding error.
    """

    def __init__(self, alpha: float, dt: float, columns: int, discrete: bool = True) -> None:
        super().__init__(alpha, dt)
        nengo = require_nengo()
        self._substeps = math.ceil(dt / _LONGEST_STEP - 1e-9)
        step = dt / self._substeps
        # A critically damped return peaks at a speed of alpha / 5.4 times its distance.
        self._radii = np.array([[1.0], [alpha / 4]])
        self._scale = np.ones((2, 0))
        self._held, self._jump = np.zeros((2, columns)), np.zeros((2, columns))
        A = self.A * self._radii.T / self._radii
        recurrent = compensate_lowpass(A, np.zeros((2, 1)), SYNAPSE, step if discrete else None)[0]

        with nengo.Network(seed=0) as network:
            neurons = nengo.networks.EnsembleArray(
                _NEURONS, columns, ens_dimensions=2, **_mirrored_tuning()
            )
            jump = nengo.Node(lambda _: self._jump.T.ravel())
            state = nengo.Node(self._read, size_in=2 * columns, size_out=2 * columns)
            feedback = np.kron(np.eye(columns), recurrent)
            nengo.Connection(neurons.output, state, transform=feedback, synapse=SYNAPSE)
            nengo.Connection(
                jump, state, transform=1 / lowpass_gain(SYNAPSE, step), synapse=SYNAPSE
            )
            nengo.Connection(state, neurons.input, synapse=None)
        model = nengo.builder.Model(dt=step, decoder_cache=nengo.cache.NoDecoderCache())
        self._simulator = nengo.Simulator(network, dt=step, model=model, progress_bar=False)

    def start(self, offset: Array, span: Array) -> None:
        """Move the neurons' state to ``offset`` with one pulse through the synapse."""
        super().start(offset, span)
        self._scale = self._radii * span
        self._jump[:, : len(span)] = offset / self._scale - self._held[:, : len(span)]

    def advance(self) -> None:
        """Run the neurons for one control step."""
        for _ in range(self._substeps):
            self._simulator.step()
            self._held += self._jump  # A pulse shows in the synapse one step after it is sent.
            self._jump[:] = 0.0
        self.offset = self._held[:, : self._scale.shape[1]] * self._scale

    def _read(self, _: float, state: Array) -> Array:
        self._held[:] = state.reshape(-1, 2).T
        return state

    def __del__(self) -> None:
        if hasattr(self, "_simulator"):
            self._simulator.close()


def _mirrored_tuning() -> dict[str, Array]:
    rng, half = np.random.default_rng(0), _NEURONS // 2
    angles = rng.uniform(0, 2 * np.pi, half)
    encoders = np.column_stack([np.cos(angles), np.sin(angles)])
    points = rng.uniform(-1.1, 1.1, (600, 2))
    return {
        "encoders": np.vstack([encoders, -encoders]),
        "intercepts": np.tile(rng.uniform(-1.0, 0.9, half), 2),
        "max_rates": np.tile(rng.uniform(200, 400, half), 2),
        "eval_points": np.vstack([points, -points]),
    }
