"""The point attractor in spiking neurons, by the Neural Engineering Framework."""

import math
from typing import Any

import numpy as np

from arm_control.control.reference.attractor import Attractor
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.maths.discrete import compensate_lowpass, lowpass_gain, lowpass_input

SYNAPSE = 0.1
"""The time constant of the recurrent connection, in s."""
# This many neurons for each coordinate decode it to about 1%.
_NEURONS = 600
# The longest simulation step, in s, is half of a neuron's refractory period.
_LONGEST_STEP = 0.001
# Each neuron's highest rate is from this to twice this, in Hz, as is usual in Nengo.
_RATES = 200.0
# Decoders are fitted out to this multiple of the radius, so that the edge is decoded as well.
_REACH = 1.1


def require_nengo() -> Any:
    """Import Nengo and return the module.

    Raises:
        ArmControlError: If Nengo is not installed. The message says how to install it.
    """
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

    Args:
        alpha: The attractor's gain, in 1/s.
        dt: The control period, in s.
        columns: The most coordinates that an offset may have.
        discrete: Whether the synapse is compensated in discrete time, or else in continuous time.
    """

    def __init__(self, alpha: float, dt: float, columns: int, discrete: bool = True) -> None:
        super().__init__(alpha, dt)
        nengo = require_nengo()
        self._substeps = math.ceil(dt / _LONGEST_STEP - 1e-9)
        step = dt / self._substeps
        # A critically damped return peaks at a speed of alpha / 5.4 times its distance.
        self._radii = np.array([[1.0], [alpha / 4]])
        self._scale = np.ones((2, 0))
        self._gain = lowpass_gain(SYNAPSE, step)
        self._held = np.zeros((2, columns))  # The synapse's state, in units of the radius.
        self._forced: Array | None = None
        A = self.A * self._radii.T / self._radii
        recurrent = compensate_lowpass(A, np.zeros((2, 1)), SYNAPSE, step if discrete else None)[0]

        with nengo.Network(seed=0) as network:
            neurons = nengo.networks.EnsembleArray(
                _NEURONS, columns, ens_dimensions=2, **_mirrored_tuning()
            )
            drive = nengo.Node(self._drive, size_in=2 * columns, size_out=2 * columns)
            feedback = np.kron(np.eye(columns), recurrent)
            nengo.Connection(neurons.output, drive, transform=feedback, synapse=None)
            nengo.Connection(drive, neurons.input, synapse=SYNAPSE)
        model = nengo.builder.Model(dt=step, decoder_cache=nengo.cache.NoDecoderCache())
        self._simulator = nengo.Simulator(network, dt=step, model=model, progress_bar=False)
        self._simulator.run(SYNAPSE)  # Neurons that start together fire together for a while.

    def start(self, offset: Array, span: Array) -> None:
        """Move the neurons' state to ``offset`` with one pulse through the synapse."""
        super().start(offset, span)
        self._scale = self._radii * span
        wanted = np.zeros_like(self._held)
        wanted[:, : len(span)] = np.clip(np.nan_to_num(offset / self._scale), -10, 10)
        self._forced = lowpass_input(self._held, wanted, self._gain)
        self._simulator.step()
        self._forced = None

    def advance(self) -> None:
        """Run the neurons for one control step."""
        for _ in range(self._substeps):
            self._simulator.step()
        self.offset = self._held[:, : self._scale.shape[1]] * self._scale

    def _drive(self, _: float, feedback: Array) -> Array:
        """Pass the feedback to the synapse, and note its output a step before Nengo shows it."""
        drive = feedback.reshape(-1, 2).T if self._forced is None else self._forced
        self._held += self._gain * (drive - self._held)
        return drive.T.ravel()

    def __del__(self) -> None:
        if hasattr(self, "_simulator"):
            self._simulator.close()


def _mirrored_tuning() -> dict[str, Array]:
    """Return seeded tuning curves in mirrored pairs, as arguments for a Nengo ensemble."""
    rng = np.random.default_rng(0)
    half = _NEURONS // 2
    angles = rng.uniform(0, 2 * np.pi, half)
    encoders = np.column_stack([np.cos(angles), np.sin(angles)])
    points = rng.uniform(-_REACH, _REACH, (_NEURONS, 2))
    return {
        "encoders": np.vstack([encoders, -encoders]),
        "intercepts": np.tile(rng.uniform(-1.0, 1 / _REACH, half), 2),
        "max_rates": np.tile(rng.uniform(_RATES, 2 * _RATES, half), 2),
        "eval_points": np.vstack([points, -points]),
    }
