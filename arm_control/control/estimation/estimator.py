"""The first stage of a step: what the arm is doing, and what it is really like."""

import numpy as np

from arm_control.control.approach import Gains
from arm_control.control.estimation import blockage
from arm_control.control.estimation.adaptation import Adaptation
from arm_control.control.estimation.integral import Integral
from arm_control.control.estimation.patience import Patience
from arm_control.control.estimation.sensing import (
    ARRIVED,
    DELAY,
    NEAR,
    REST,
    RINGING,
    new_senses,
    observe,
)
from arm_control.control.estimation.wrench import WrenchReader, sure_force
from arm_control.maths.arrays import Array, Records
from arm_control.model.dynamics import GRAVITY, Dynamics
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import ControlOptions

_RINGING, _RINGING_UNDER_WAY = 0.005, 0.5  # rad/s
_PRACTICE = 2.0  # s of learning, after which a surprise is more likely a touch than an error
_SLOWEST, _SLOWER = 0.25, 0.7
_DELAY_PHASE = 0.6  # rad that a delay may take at the loop's crossover


class Estimator:
    """Keeps ``dynamics`` at the present state, and works out what else the drives must carry."""

    def __init__(
        self, robot: Robot, dt: float, options: ControlOptions, gains: Gains, integral_gain: float
    ) -> None:
        self._robot, self._gains = robot, gains
        self._gain = 0.0 if options.adapt else integral_gain
        self._wrench = np.array((*options.wrench, 0, 0, 0)[:6], float) if options.wrench else None
        # The classic modes are there to show their chatter.
        self._least_ringing = _RINGING if options.singularity == "smooth" else np.inf
        self.adaptation = Adaptation(robot, dt) if options.adapt else None
        self.bodies: Records = self.adaptation.bodies if self.adaptation else robot.bodies
        """The best model so far."""
        self.dynamics = Dynamics(
            self.adaptation.stepped if self.adaptation else robot.bodies_for(dt)
        )
        self.knows_drives = bool(self.adaptation or robot.bodies["friction"].any())
        """Whether friction is learned, or known from a calibration."""
        self.senses = new_senses(robot)
        self.packed_senses = tuple(self.senses)
        self.reader = WrenchReader(robot)
        self.pressing = self.yielding = False
        """Whether the tip presses, and whether the law is a spring. Both hold learning back."""
        self._practice = 0.0
        self._noticeable = 0.04 * GRAVITY * robot.bodies["mass"].sum()
        self.restart()

    @property
    def rest(self) -> float:
        """For how long the arm has been still, s."""
        return float(self.senses.arm[REST])

    @property
    def delay(self) -> float:
        """How late the loop has been found to be, s."""
        return max(float(self.senses.arm[DELAY]), self.adaptation.delay if self.adaptation else 0.0)

    @property
    def still_trying(self) -> bool:
        """Whether something is at work that may yet move an arm that has stuck."""
        integrating = self._patience and not self._patience.lost
        return not self.touching and bool(
            integrating or (self.knows_drives and not self.senses.arm[ARRIVED])
        )

    @property
    def touching(self) -> bool:
        """Whether the tip has been found to be up against something."""
        return self._blockage is not None and self._blockage.touching

    @property
    def outside(self) -> Array:
        """The joint efforts that the world exerts."""
        return np.array(self.senses.joints["outside"][:, 1])

    def force(self) -> float:
        """How hard the world surely pushes, anywhere on the arm, N."""
        return sure_force(
            self.dynamics.terms, self.senses.joints, self._robot.survey.size, self.delay
        )

    def model(self) -> Robot:
        """The robot as it is now believed to be."""
        return self._robot.with_bodies(self.bodies) if self.adaptation else self._robot

    def restart(self) -> None:
        """Forget the movement so far, but not what adaptation has learned."""
        self._integral = Integral(self._robot, self._gain)
        self._patience = Patience(self._gain, self._robot.survey.units) if self._gain else None
        self.senses.joints[:], self.senses.arm[:] = new_senses(self._robot)
        self._set_pace(1.0, "")
        self._calm_pace, self._unwatched, self._paused = 1.0, 0.0, 0.0
        learner = self.adaptation or (self._integral if self._gain else None)
        self._blockage = blockage.Blockage(self._robot, learner) if learner else None
        if self.adaptation:
            self.adaptation.interrupt()

    def take_over(self, other: "Estimator") -> None:
        """Keep what another has learned."""
        self.senses.joints[:], self.senses.arm[:] = other.senses
        if self._gain:
            self._integral.load = other._integral.load
        if self.adaptation and other.adaptation:
            self.adaptation.take_over(other.adaptation)
        self._practice = other._practice
        if self._blockage:
            self._blockage = blockage.Blockage(self._robot, self.adaptation or self._integral)
        if self._gains == other._gains:
            self._calm_pace = other._calm_pace
        self._choose_pace()

    def renew(self) -> None:
        """The target has jumped, so what the arm did before says nothing of what it will do."""
        self.senses.joints["swings"] = self.senses.joints["overshoots"] = 0
        self.senses.arm[[REST, ARRIVED, NEAR]] = 0.0
        if self._blockage:
            self._blockage.renew()
        if not self.knows_drives:
            self.senses.joints["push"] = 0.0
        if self._patience:
            self._patience.renew()

    def update(self, q: Array, dq: Array, applied: Array, elapsed: float, under_way: bool) -> Array:
        """Take in a state, and the effort that led to it. Return the load: effort to add.

        ``dq`` is replaced by its estimate. ``under_way`` says that the target itself moves.
        """
        loop = self._loops[under_way]
        if news := observe(self.dynamics.terms, self.packed_senses, loop, q, dq, applied, elapsed):
            if news == RINGING:
                self.senses.joints["swings"] = 0
                self._calm_pace = max(self.pace * _SLOWER, _SLOWEST)
            self._choose_pace()
            if self._patience:
                self._patience.renew()
        if self._wrench is None:
            return self._learn(q, dq, applied, elapsed) if self._blockage else self._integral.load
        push = self._wrench @ self._robot.jacobian(q)
        return np.asarray(self._learn(q, dq, applied - push, elapsed) + push)

    def _learn(self, q: Array, dq: Array, applied: Array, elapsed: float) -> Array:
        if not self._blockage or not elapsed:
            return self._integral.load
        self._unwatched += elapsed
        if self._unwatched >= blockage.PERIOD:
            self._watch(self._blockage, q, applied)
        if self._paused > 0 or self.pressing:
            self._integral.recall(self._integral.load)
            if self.adaptation:
                self.adaptation.interrupt()
        elif self.adaptation:
            if self.adaptation.update(self.dynamics, self.packed_senses, applied, elapsed):
                self.dynamics.update(q, dq)
        elif self._patience and not self._patience.lost:
            self._integral.update(
                self.dynamics, dq, applied, elapsed, self._patience.share * self.pace**2
            )
        return self._integral.load

    def _watch(self, watcher: blockage.Blockage, q: Array, applied: Array) -> None:
        """Decide, now and then, whether it is safe to learn."""
        elapsed, self._unwatched, patience = self._unwatched, 0.0, self._patience
        closing = self.gains.kp / self.gains.kv
        if not self.pressing and not (patience and patience.lost):
            rate = min(self._gain * patience.share * self.pace**2, closing) if patience else closing
            resting = self.adaptation and self.senses.arm[ARRIVED] and not self.yielding
            watcher.look(self.senses, q, applied, (closing, 0.0 if resting else rate))
        led = self.yielding and (
            self.senses.arm[ARRIVED]
            or (self._practice > _PRACTICE and self.force() > self._noticeable)
        )
        self._paused = 0.1 if self.pressing or watcher.touching or led else self._paused - elapsed
        self._practice += elapsed * (self._paused <= 0 and not self.rest)
        if patience:
            patience.update(self.senses, q, elapsed)
            if patience.lost:
                self._integral.let_go(patience.running_on(self.senses), elapsed)
        self._choose_pace()

    def _choose_pace(self) -> None:
        delay = self.delay
        bearable = _DELAY_PHASE / (self._gains.kv * delay + 1e-9)
        pace = max(min(self._calm_pace, round(bearable, 1)), _SLOWEST)
        if pace != self.pace:
            cause = (
                "the arm was ringing, as late or noisy measurements make it"
                if pace == self._calm_pace
                else f"the loop is {delay * 1e3:.0f} ms late"
            )
            self._set_pace(pace, f"slowed to {pace:.0%}: {cause}" if pace < 1 else "")

    def _set_pace(self, pace: float, why: str) -> None:
        self.pace, self.why_slow = pace, why
        """The factor on time at which the loop stays calm, and the reason if it is under 1."""
        self.gains = self._gains.slowed(pace)
        kp, kv, least = self.gains.kp, self.gains.kv, self._least_ringing
        self._loops = (kp, kv, least), (kp, kv, max(least, _RINGING_UNDER_WAY))
