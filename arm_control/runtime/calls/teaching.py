"""The call that lets a hand lead the arm, and notes where the arm is led."""

import math
from array import array
from collections.abc import Callable, Generator, Iterator
from functools import partial

import numpy as np

from arm_control.control.controller import Controller
from arm_control.control.laws.impedance import Impedance
from arm_control.control.work import Worker
from arm_control.errors import ArmControlError, MotionError
from arm_control.maths.arrays import Array
from arm_control.planning.demonstration import SAMPLE_PERIOD
from arm_control.runtime.loop import ControlLoop
from arm_control.runtime.precompile import compile_kernels
from arm_control.runtime.scenes import SceneKeeper
from arm_control.runtime.warm_up import exercise
from arm_control.runtime.worker import result_from, single_slice_job
from arm_control.settings.vocabulary import EFFORT


class Teaching:
    """Hand guiding, for which an impedance law with no stiffness stands in for the arm's own.

    The arm's own law comes back however the call ends, even if its script has died.

    Args:
        loop: The control loop whose arm is led.
        scenes: The keeper of that loop's scene, which switches its controller.
        worker: The worker that makes the stand-in.
        brake: A function that brakes the arm, and yields until it is at rest.
    """

    def __init__(
        self,
        loop: ControlLoop,
        scenes: SceneKeeper,
        worker: Worker,
        brake: Callable[[], Iterator[None]],
    ) -> None:
        self._loop = loop
        self._scenes = scenes
        self._worker = worker
        self._brake = brake
        self._busy = False  # Whether the arm's own law has yet to come back.
        self.leading = False
        """Whether the arm can be led now."""

    def teach(self) -> Generator[None, None, Array]:
        """Let the arm be led until a stop, a move or a fault, for `Arm.teach`.

        Returns:
            A row for each sample, which has the time in s and then the joint positions.
        """
        loop = self._loop
        if self.leading:
            raise ArmControlError("the arm is being taught already; stop() ends that")
        _require_can_be_led(loop.controller)
        yield from self._brake()
        while self._busy:
            yield
        own = loop.controller
        making = single_slice_job(self._floating_controller, own)
        floating = yield from result_from(self._worker, making)
        rows = array("d")
        noted = -math.inf
        self._busy = True
        self._scenes.switch(floating, lambda: None)
        try:
            while loop.controller is own:
                yield
            self.leading = True
            while loop.controller is floating and not (floating.task or floating.collided):
                if loop.state and loop.state.t - noted > SAMPLE_PERIOD - own.dt / 2:
                    noted = loop.state.t
                    rows.extend([noted, *loop.state.q.tolist()])
                yield
        except MotionError:  # What has been shown is kept, whatever has ended the lesson.
            if not self.leading:
                raise
        finally:
            self.leading = False
            self._busy = loop.controller in (own, floating)  # Otherwise another law was chosen.
            if self._busy:
                self._scenes.switch(own, partial(setattr, self, "_busy", False))
        return np.frombuffer(rows).reshape(-1, 1 + own.robot.n)

    def _floating_controller(self, own: Controller) -> Controller:
        """Make the stand-in for a controller, and load its kernels. The worker runs this."""
        robot = self._scenes.robot
        compile_kernels(["impedance"])
        exercise(robot, ("impedance",))
        return Impedance(robot, own.dt, own.options.changed({"stiffness": 0}))


def _require_can_be_led(controller: Controller) -> None:
    """Refuse an arm that would not give way to a hand."""
    interface = controller.options.command_interface
    if interface != EFFORT and not controller.estimator.sensing.wrist:
        raise ArmControlError(
            f"{interface} drives hold their place against a hand, so this arm can be led only "
            "through a wrist sensor (see wrench_topic). Without one, jog it inside arm.record"
        )
    if names := controller.robot.passive_names:
        raise ArmControlError(f"the arm cannot be led, since nothing holds {names[0]!r} up")
