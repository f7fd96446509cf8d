"""The pipeline for drives that close their own loop, whose law controls an ideal arm."""

from collections.abc import Callable

import numpy as np

from arm_control.control.estimation.ideal import IdealArm
from arm_control.control.laws.law import Law
from arm_control.control.monitoring.faults import left_behind
from arm_control.control.output.playback import Playback
from arm_control.control.output.servo import ServoOutput
from arm_control.control.pipeline import Pipeline
from arm_control.control.records import Estimate
from arm_control.maths.arrays import Array
from arm_control.model.scales import KEEPING_UP, PERSISTENCE

_OVERRUN = "the loop was late, and the last velocity has carried the arm off its course"
_BRAKED = "the loop was late, and the trajectory controller has braked the arm"


class ServoPipeline(Pipeline):
    """The stages for servos, which take as many fixed steps as fit into each period."""

    estimator: IdealArm
    output: ServoOutput
    _braked: Playback | None = None  # The trajectory that the drives are left to play to its end.

    def send_trajectory(
        self, prepare: Callable[[Playback], Callable[[], None]], clock: Callable[[], float]
    ) -> None:
        """Send the last command to drives that play trajectories, unless it would make them jump.

        Args:
            prepare: A function that builds a trajectory's message, and returns what sends it.
            clock: A function that gives the present time by the clock of the states, in s.
        """
        output, playing = self.output, self.output.playing
        if playing and playing is self._braked:
            return
        new = output.trajectory(self._commanded, clock())
        send = prepare(new)
        # The loop may have been held up even now.
        if not playing or playing.meets(new, clock(), self._robot.survey.units):
            send()
            output.playing = new

    def _command(self, law: Law, measured: Estimate | None, elapsed: float | None) -> Array:
        """Run the steps that are due ``elapsed`` s after the last command, and return a command."""
        estimator, output = self.estimator, self.output
        t = self._commanded
        if output.playing and not self._still_plays(output.playing, measured):
            output.playing = None
        playing = output.playing
        if playing and playing is self._braked and output.command.lead is not None:
            return self._let_brake(law, measured, playing)
        due = output.steps_due(elapsed)
        played = playing.at(t)[0] if playing else None
        for k in range(due):
            self._run(law, estimator.advance(measured, self.last, (k + 1) / due, played))
        if playing and output.has_strayed(t):
            self._braked = playing
            self.reference.cut_short(_BRAKED)
            return self._let_brake(law, None, playing)
        command = output.sample()
        if output.overrun is not None:
            estimator.displace(output.overrun)
            self.protection.restart()
            self.reference.fail(_OVERRUN, stuck=True)
        return command

    def _still_plays(self, playing: Playback, measured: Estimate | None) -> bool:
        """Return whether the drives are still on the last trajectory, in spite of any restart."""
        t = self._commanded
        if t < playing.t - PERSISTENCE:  # The clock has begun again.
            return False
        if self.output.command.lead is not None or not measured:
            return True
        near = np.abs(playing.at(t)[0] - measured.q) < KEEPING_UP * self._robot.survey.units
        return t < playing.ends and bool(near.all())

    def _let_brake(self, law: Law, measured: Estimate | None, playing: Playback) -> Array:
        """Follow drives that brake by themselves. Once they rest, begin again from the real arm."""
        self.output.adopt(playing.at(self._commanded))
        if measured and self._commanded >= playing.ends:
            self._braked = None
            self._run(law, self.estimator.rejoin(measured, self.last))
            self.output.adopt(playing.at(self._commanded))
        return self.output.sample()

    def _check_hardware(self, estimate: Estimate) -> Estimate:
        """Also reset the ideal arm to a real one that has been left behind."""
        super()._check_hardware(estimate)
        if why := left_behind(self._robot, estimate):
            self.reference.fail(why, stuck=True)
            estimate = self.estimator.rejoin(estimate.measured, self.last, held=True)
        if estimate.tracking and estimate.tracking.sag is not None:  # The ideal arm has jumped.
            for stage in (self.reference, self.law, self.protection):
                stage.restart()
        return estimate
