"""Finding out that a move can succeed, before it starts."""

from typing import Any

import numpy as np

from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.scenes.scene import EMPTY
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.lines.plan import plan_arc, plan_line
from arm_control.planning.paths.path import Path, plan_path
from arm_control.planning.paths.way_out import way_out
from arm_control.planning.target import Target
from arm_control.report.tables import point_text
from arm_control.runtime.records import Snapshot
from arm_control.settings.vocabulary import Settings


class Check:
    """Plans from a snapshot, as the controller then will. What fails raises `MotionError`."""

    def __init__(self, robot: Robot, settings: Settings, now: Snapshot) -> None:
        if now.status.state == "collided":
            raise MotionError("collided", now.status.message)
        self._robot, self._guarded = robot, settings.avoid_collisions
        self._scene = now.scene.with_poses(now.poses) if self._guarded else EMPTY
        world = robot.shapes.world(self._scene) if self._guarded else None
        self._q = way_out(world, now.aim.clip(robot.lower, robot.upper))
        self._options: dict[str, Any] = {"collision_margin": settings.collision_margin}

    def way_to(self, target: Target) -> Target:
        """Return joint positions that meet a target, and to which there is a way."""
        if (
            target.wrench is not None
            or target.velocity is not None
            or target.acceleration is not None
        ):
            raise ArmControlError("move_to takes a target at rest; see press() and follow()")
        robot, q = self._robot, self._q
        if self._guarded:
            way = plan_path(robot, q, target, self._scene, **self._options)
            return Target(joints=self._found(way, target).q[-1])
        if target.joints is not None:
            return Target(joints=target.joint_positions(robot, q, q))
        best = (solver := IKSolver(robot, target, q)).finish()
        if solver.out_of_reach:
            raise _unreachable(target, solver.shortfall())
        return Target(joints=best.q)

    def line(self, targets: list[Target], speed: float, blend: float) -> None:
        """Check straight lines."""
        way = plan_line(self._robot, self._q, targets, speed, blend, self._scene, **self._options)
        self._found(way, targets[-1])

    def arc(self, via: Target, target: Target, speed: float) -> None:
        """Check an arc."""
        way = plan_arc(self._robot, self._q, via, target, speed, self._scene, **self._options)
        self._found(way, target)

    def _found(self, way: Path, target: Target) -> Path:
        if not way.found:
            raise _unreachable(target, way.message)
        return way


def _unreachable(target: Target, why: str) -> MotionError:
    given = next(x for x in (target.position, target.joints, target.orientation) if x is not None)
    kind = "the joint positions " * (target.joints is not None)
    return MotionError(
        "unreachable", f"cannot reach {kind}{point_text(np.asarray(given).tolist())}: {why}"
    )
