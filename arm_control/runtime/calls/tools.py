"""The call that changes the arm's tool."""

from collections.abc import Callable, Generator, Iterator

from arm_control.control.work import Worker
from arm_control.errors import ArmControlError
from arm_control.geometry.attachments import require_tool_clear
from arm_control.geometry.tool import Tool
from arm_control.model.robot import Robot
from arm_control.model.tooled import require_tool_borne
from arm_control.runtime.calls.handling import Handling
from arm_control.runtime.loop import ControlLoop
from arm_control.runtime.scenes import SceneKeeper
from arm_control.runtime.worker import result_from, single_slice_job
from arm_control.settings.vocabulary import EFFORT


class ToolChanger:
    """The call `Arm.set_tool`, which the executive resumes after each control step.

    Args:
        loop: The control loop whose arm carries the tool.
        scenes: The keeper of that loop's scene, which puts a tool in force.
        worker: The worker that builds the new robot, away from the loop.
        handling: The gripper's calls, which keep the scene up to date.
        rest: A function that ends every move, and yields until the arm is at rest.
    """

    def __init__(
        self,
        loop: ControlLoop,
        scenes: SceneKeeper,
        worker: Worker,
        handling: Handling,
        rest: Callable[[], Iterator[None]],
    ) -> None:
        self._loop = loop
        self._scenes = scenes
        self._worker = worker
        self._handling = handling
        self._rest = rest
        self.busy = False
        """Whether a change is under way. No move may be planned meanwhile, for the old tip."""

    def set_tool(self, tool: Tool | None) -> Iterator[None]:
        """Check a tool, bring the arm to rest, and yield until the tool is in force."""
        while self.busy:
            yield
        if tool == self._scenes.edits.tool:
            return
        self.busy = True
        try:
            mounting = single_slice_job(self._scenes.robot_with, tool)
            robot = yield from result_from(self._worker, mounting)
            yield from self._check(robot)  # A tool that is refused does not even end a move.
            yield from self._rest()
            yield from self._check(robot)
            yield from self._put_in_force(tool)
        finally:
            self.busy = False

    def _put_in_force(self, tool: Tool | None) -> Iterator[None]:
        """Yield until the controller has a tool. If that fails, the old tool stays."""
        scenes = self._scenes
        old = scenes.edits.tool
        scenes.edit(scenes.edits._replace(tool=tool))
        try:
            yield from scenes.until(scenes.edition)
        except ArmControlError:
            scenes.edit(scenes.edits._replace(tool=old))
            raise

    def _check(self, robot: Robot) -> Generator[None, None, None]:
        """Raise if the arm holds something, or lacks the strength or room for a robot's tool."""
        scene = self._scenes.scene.with_poses(self._handling.poses())
        if self._handling.holding:
            held = repr(scene.held.name) if scene.held else "something"
            raise ArmControlError(f"the arm holds {held}; release it before the tool is changed")
        state = self._loop.state
        assert state
        options = self._loop.controller.options
        torque_drives = options.command_interface == EFFORT
        weighing = single_slice_job(require_tool_borne, robot, state.q, torque_drives)
        yield from result_from(self._worker, weighing)
        if options.avoid_collisions:
            checking = single_slice_job(require_tool_clear, robot, scene, state.q)
            yield from result_from(self._worker, checking)
