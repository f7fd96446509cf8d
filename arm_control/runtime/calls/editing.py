"""The calls that edit the scene, and the poses of its loose objects."""

import copy
from collections import ChainMap
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from arm_control.geometry.scenes.obstacles import Obstacle
from arm_control.geometry.scenes.scene import Scene
from arm_control.geometry.world import SKIN
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.runtime.loop import ControlLoop
from arm_control.runtime.scenes import Edits, SceneKeeper, free_name


class Grasp(NamedTuple):
    """The record of a grasp that is in force."""

    width: float | None
    """The width at which the fingers have stopped, in m, or None for a suction cup."""
    force: float
    """The force of the grasp, in N."""


class Editing:
    """The calls that edit the scene. `Handling` adds those that grasp and release.

    A call that takes time is a generator, which the executive resumes after each control step.
    `Arm` documents the calls' arguments and errors.
    """

    def __init__(self, loop: ControlLoop, scenes: SceneKeeper) -> None:
        self._loop = loop
        self._scenes = scenes
        self._holding: Grasp | None = None
        self._edition = 0
        self._named: dict[str, int] = {}

    @property
    def holding(self) -> bool:
        """Whether the fingers or a suction cup hold something."""
        return self._holding is not None

    def add(self, obstacle: Obstacle) -> Generator[None, None, str]:
        """Put an obstacle in the scene, in place of any of the same name, and return its name.

        If the arm is at rest, the call does not wait for the collision world to be rebuilt, so that
        many obstacles can be built into it at once.
        """
        obstacle = obstacle.for_robot(self._robot)
        edits = self._scenes.edits
        shape = obstacle.shape
        if not obstacle.name:
            first = self._named[shape] = self._named.get(shape, 0) + 1
            taken = ChainMap(edits.added, {each.name: each for each in self._scenes.base})  # type: ignore[arg-type]
            obstacle = copy.copy(obstacle)
            obstacle.name = free_name(shape, taken, first)
        if edits.hand and edits.hand.held == obstacle.name:
            edits = edits.removing(obstacle.name)
            self._holding = None
        self._send(edits.adding(obstacle), grows=True)
        controller = self._loop.controller
        if (controller.task and not controller.task.outcome) or controller.goal.timed:
            yield from self.settle()
        return obstacle.name

    def remove(self, name: str) -> None:
        """Take an obstacle out of the scene, or raise `ArmControlError` if its name is unknown."""
        if name not in self._scenes.edits.added:
            name = self._scenes.scene[name].name
        self._send(self._scenes.edits.removing(name))
        self._named.clear()

    def settle(self) -> Iterator[None]:
        """Yield until every edit that has been made here is in force."""
        return self._scenes.until(self._edition)

    def poses(self) -> dict[int, Array]:
        """Return the (4, 4) poses of the loose and the moving objects, by their identities.

        A simulator gives the true poses. Otherwise the held object's pose is known from the tip's,
        and a moving one's from its velocity.
        """
        controller = self._loop.controller
        scene = controller.scene
        known = controller.pipeline.protection.surroundings.poses() | self._loop.driver.poses()
        return scene.carried(self._robot.tip_pose(self._q)) | known if scene.held else known

    @property
    def _robot(self) -> Robot:
        return self._loop.controller.robot

    @property
    def _q(self) -> Array:
        assert self._loop.state
        return self._loop.state.q

    def _send(self, edits: Edits, grows: bool = False) -> None:
        self._scenes.edit(edits, grows)
        self._edition = self._scenes.edition

    def _scene(self) -> Scene:
        """Return the scene, with each loose object where it is by now."""
        return self._scenes.scene.with_poses(self.poses())

    def _with_moved_objects(self) -> Edits:
        """Return the edits, with each loose object that has moved from where the scene has it."""
        edits = self._scenes.edits
        poses = self._loop.driver.poses()
        scene = self._scenes.scene
        moved = [
            thing.moved(pose).with_velocity(np.zeros(3))
            for thing in (scene if poses else ())
            if (pose := poses.get(thing.identity)) is not None
            and thing.mass
            and thing is not scene.held
            and np.abs(pose - thing.pose).max() > SKIN / 4
        ]
        return edits.adding(*moved) if moved else edits
