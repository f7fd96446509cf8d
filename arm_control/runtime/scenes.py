"""The controller's scene, and the collision worlds that the worker builds from it."""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Container, Generator, Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

from arm_control.control.controller import Controller
from arm_control.control.work import Job, Worker
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.obstacles import Obstacle
from arm_control.geometry.scenes.scene import MAX_OBSTACLES, Hand, Scene
from arm_control.geometry.tool import Tool, tool_of, with_tool
from arm_control.geometry.world import World
from arm_control.model.robot import Robot
from arm_control.model.scales import PERSISTENCE
from arm_control.runtime.loop import ControlLoop
from arm_control.runtime.worker import single_slice_job

# The time for which the arm may go on moving while a new obstacle is not yet in force, in s.
_GRACE_PERIOD = 2 * PERSISTENCE
_WAITING = "waiting for a new obstacle to be guarded"


class Edits(NamedTuple):
    """The changes that scripts have made to the base scene, which settings and markers give."""

    added: Mapping[str, Obstacle] = MappingProxyType({})
    removed: frozenset[str] = frozenset()
    hand: Hand | None = None
    tool: Tool | None = None
    """The tool that the arm carries, which at first is the one that the settings name."""

    def applied_to(self, scene: Scene) -> Scene:
        """Return a scene with the edits applied. An added obstacle replaces its namesake."""
        if not (self.added or self.removed or self.hand):
            return scene
        kept = [o for o in scene if o.name not in self.removed and o.name not in self.added]
        return Scene([*kept, *self.added.values()], hand=self.hand, rules=scene.rules)

    def adding(self, *obstacles: Obstacle) -> "Edits":
        """Return the edits with more obstacles added. Each obstacle must have a name."""
        return self._replace(added={**self.added, **{o.name: o for o in obstacles}})

    def removing(self, name: str) -> "Edits":
        """Return the edits without an obstacle, which the gripper then no longer holds."""
        hand = Hand(self.hand.width) if self.hand and self.hand.held == name else self.hand
        added = dict(self.added)
        added.pop(name, None)
        return Edits(added, self.removed | {name}, hand, self.tool)


class _Built(NamedTuple):
    """What the worker has made ready for an edition, or for a change of controller."""

    robot: Robot
    controller: Controller
    world: World | None


def free_name(shape: str, taken: Container[str], first: int = 1) -> str:
    """Return a name such as ``box 2`` that is not taken, counting from ``first``."""
    return next(name for k in itertools.count(first) if (name := f"{shape} {k}") not in taken)


class SceneKeeper:
    """The owner of the scene, which has a collision world built for each change and installs it.

    Each change makes a new edition, which has the next number. An edition is in force once the
    controller has its world. Changes that come while the worker is building a world are built
    together. An edition with another tool gets a new controller too, for the robot with that tool.
    Obstacles that have only moved are moved at once, in the world that is in force.
    Call the methods only on the control loop's thread.

    Args:
        loop: The control loop whose controller is given the worlds.
        worker: The worker that builds them.
        robot: The robot that the controller was made for.
    """

    def __init__(self, loop: ControlLoop, worker: Worker, robot: Robot) -> None:
        self._loop = loop
        self._worker = worker
        self.robot = robot
        """The robot, with the tool that is in force."""
        self._latest = robot
        self.base = loop.controller.scene
        self.edits = Edits(tool=tool_of(robot))
        self.edition = self._in_force = 0
        self._seen = 0  # The controller has the obstacles' poses of this edition.
        self.on_change: Callable[[], None] = lambda: None
        """The callback for when a scene has come into force."""
        self.on_swap: Callable[[Robot], None] = lambda robot: None
        """The callback that is given a new controller's robot, just before that takes over."""
        self.prepare: Callable[[], None] | None = None
        """A function that the worker must run before the first obstacle, such as to compile."""
        self.unplaced = ""
        """The reason why the arm must rest, if an obstacle could not be put in the scene."""
        self._wanted: Scene | None = self.base
        self._building: tuple[Job[_Built], Scene, int, bool] | None = None
        self._switches = deque[tuple[Controller, Callable[[], None]]]()
        self._pending_obstacle: tuple[int, float] | None = None
        """The edition that has a new obstacle not yet in force, and the time when it was made."""
        self._refusal = ""
        self._swapping: tuple[Controller, Callable[[], None]] | None = None
        """The controller that the loop is about to take, and what to call once it has."""

    @property
    def scene(self) -> Scene:
        """The scene with every change so far, whether or not that is in force."""
        if self._wanted is None:
            self._wanted = self.edits.applied_to(self.base)
        return self._wanted

    def edit(self, edits: Edits, grows: bool = False) -> None:
        """Replace the edits, and so make a new edition.

        Args:
            edits: All the edits, old and new.
            grows: Whether there is a new obstacle among them. The arm pauses if that obstacle is
                slow to come into force.

        Raises:
            ArmControlError: The scene would have too many obstacles.
        """
        self._change(self.base, edits, grows)

    def rebase(self, base: Scene) -> None:
        """Replace the base scene under the edits, or raise if there would be too many obstacles."""
        self._change(base, self.edits, bool(base))

    def refuse(self, why: str) -> None:
        """Pause the arm because an obstacle could not be put in the scene.

        Args:
            why: The reason. An empty reason ends the refusal, but the arm still rests until the
                scene with that obstacle is in force.
        """
        if self.unplaced and not why and not self.has(self.edition):
            self._pending_obstacle = self.edition, -math.inf
        self.unplaced = why

    def switch(self, controller: Controller, then: Callable[[], None]) -> None:
        """Have another controller take over once it has its own world, and then call ``then``."""
        self._switches.append((controller, then))

    def robot_with(self, tool: Tool | None) -> Robot:
        """Return the robot with a tool. Any thread may call this, and the last is cached."""
        self._latest = robot = with_tool(self._latest, tool)
        return robot

    def has(self, edition: int) -> bool:
        """Return whether an edition, or a later one, is in force."""
        return self._in_force >= edition

    def until(self, edition: int) -> Iterator[None]:
        """Yield until an edition is in force, or raise if its world cannot be built."""
        self.tick()
        while not self.has(edition):
            if self._refusal:
                raise ArmControlError(self._refusal)
            yield

    def tick(self) -> None:
        """Install a world that is ready, start building the next, and pause the arm if need be."""
        if self._swapping and self._loop.controller is self._swapping[0]:
            then = self._swapping[1]
            self._swapping = None
            then()
        if self._seen != self.edition and not self._swapping:
            self._move_obstacles()
        self._loop.controller.pipeline.protection.surroundings.locate(self._loop.driver.poses)
        if not (self._building or self._swapping):
            self._begin()
        if self._building:
            job, scene, edition, switches = self._building
            self._worker.attend(job, 0.0)
            if job.done or job.cancelled:
                self._building = None
            if job.done:
                self._install(job, scene, edition, switches)
        slow = self._pending_obstacle and (
            self.prepare or time.monotonic() > self._pending_obstacle[1] + _GRACE_PERIOD
        )
        why = self._refusal or self.unplaced or (_WAITING if slow else "")
        self._loop.controller.reference.pause(why)

    def _change(self, base: Scene, edits: Edits, grows: bool) -> None:
        # Only a scene that may be too large can be refused, so only that is put together now.
        many = len(base) + len(edits.added) > MAX_OBSTACLES
        self._wanted = edits.applied_to(base) if many else None
        self.base = base
        self.edits = edits
        self.edition = self.edition + 1
        self._refusal = ""
        if grows and not self._pending_obstacle:
            self._pending_obstacle = self.edition, time.monotonic()

    def _move_obstacles(self) -> None:
        """Give the controller the newest poses, and enter the edition if nothing else is new."""
        self._seen = self.edition
        with suppress(ArmControlError):  # Building the world refuses such a scene.
            whole = self._loop.controller.move_obstacles(self.scene)
            if whole and not self._building and self.edits.tool == tool_of(self.robot):
                self._enter(self.edition, self.robot)

    def _begin(self) -> None:
        """Start building a world for the next controller, or else for the newest edition."""
        controller = self._loop.controller
        if self._switches:
            scene = controller.scene
            edition = self._in_force
            controller = self._switches[0][0]
            tool = tool_of(self.robot)
        elif self._in_force < self.edition and not self._refusal:
            scene = self.scene
            edition = self.edition
            tool = self.edits.tool
        else:
            return
        job = self._worker.start(self._build(controller, scene, tool))
        self._building = job, scene, edition, bool(self._switches)

    def _build(
        self, controller: Controller, scene: Scene, tool: Tool | None
    ) -> Generator[None, None, _Built]:
        """Build a collision world, and a controller if the tool differs. The worker runs this."""
        if self.prepare and scene:
            self.prepare()
            self.prepare = None
        robot = self.robot if tool == tool_of(self.robot) else self.robot_with(tool)
        if tool_of(controller.robot) != tool:
            controller = _remade(controller, robot)
        world = yield from single_slice_job(controller.world_for, scene)
        if world and (motion := controller.reference.motion):
            motion.foresee(world)
        return _Built(robot, controller, world)

    def _install(self, job: Job[_Built], scene: Scene, edition: int, switches: bool) -> None:
        """Give a finished world to its controller, and swap that controller in if it is new."""
        try:
            robot, controller, world = job.result()
            controller.set_scene(scene.as_seen_in(self.scene), world)
        except (ArmControlError, MemoryError) as error:
            self._refusal = (
                f"the scene cannot be guarded, so the arm rests until it changes: {error}"
            )
            return
        self._seen = edition
        then = self._switches.popleft()[1] if switches else partial(self._enter, edition, robot)
        if controller is self._loop.controller:
            then()
        else:
            self.on_swap(robot)
            self._loop.swap(controller)
            self._swapping = controller, then

    def _enter(self, edition: int, robot: Robot) -> None:
        """Note that an edition has come into force."""
        self._in_force = edition
        self.robot = robot
        if self._pending_obstacle and edition >= self._pending_obstacle[0]:
            self._pending_obstacle = (
                (self.edition, time.monotonic()) if self.edition > edition else None
            )
        self.on_change()


def _remade(controller: Controller, robot: Robot) -> Controller:
    """Return a new controller of the same law and options, for a robot with another tool."""
    try:
        return type(controller)(robot, controller.dt, controller.options)
    except Exception as error:  # The constructor may be the user's code.
        raise ArmControlError(f"cannot make the controller for the new tool: {error!r}") from error
