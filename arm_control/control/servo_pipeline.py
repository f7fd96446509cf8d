"""The pipeline for drives that close their own loop, whose law controls an ideal arm."""

from arm_control.control.estimation.ideal import IdealArm
from arm_control.control.laws.law import Law
from arm_control.control.monitoring.faults import left_behind
from arm_control.control.output.servo import ServoOutput
from arm_control.control.pipeline import Pipeline
from arm_control.control.records import Estimate
from arm_control.maths.arrays import Array

_OVERRUN = "the loop was late, and the last velocity has carried the arm off its course"


class ServoPipeline(Pipeline):
    """The stages for servos, which take as many fixed steps as fit into each period."""

    estimator: IdealArm
    output: ServoOutput

    def _command(self, law: Law, measured: Estimate | None, elapsed: float | None) -> Array:
        """Run the steps that are due ``elapsed`` s after the last command, and return a command."""
        estimator, output = self.estimator, self.output
        due = output.steps_due(elapsed)
        for k in range(due):
            self._run(law, estimator.advance(measured, self.last, (k + 1) / due))
        command = output.sample()
        if output.overrun is not None:
            estimator.displace(output.overrun)
            self.protection.restart()
            self.reference.fail(_OVERRUN, stuck=True)
        return command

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
