"""Coal, on a URDF's own meshes, as an independent judge of collisions."""

import itertools
from pathlib import Path
from typing import Any

import coal
import numpy as np
import pinocchio

from arm_control import Robot
from arm_control.model.chain import joints_between
from benchmarks.arms import EXAMPLES


class Judge:
    """Its pairs are those that an SRDF leaves, or all but neighbours, unless always in touch."""

    def __init__(self, robot: Robot, urdf: Path, srdf: Path | None = None):
        text = urdf.read_text().replace('"continuous"', '"revolute"')
        self.model = model = pinocchio.buildModelFromXML(text)
        folders = [str(urdf.parent), str(EXAMPLES.parents[1])]
        self._own = own = pinocchio.buildGeomFromUrdfString(
            model, text, pinocchio.COLLISION, package_dirs=folders
        )
        self.data = model.createData()
        self._q = np.clip(0, model.lowerPositionLimit, model.upperPositionLimit)
        self._chain = [model.getJointId(name) - 1 for name in robot.joint_names]
        self._bodies = [
            robot.mounts[model.frames[o.parentFrame].name].body for o in own.geometryObjects
        ]
        apart = joints_between(robot.bodies)
        for (i, a), (j, b) in itertools.combinations(enumerate(self._bodies), 2):
            if apart[a, b] > (0 if srdf else 1):
                own.addCollisionPair(pinocchio.CollisionPair(i, j))
        if srdf:
            pinocchio.removeCollisionPairs(model, own, str(srdf))
        self.among(())
        hits = np.mean([self._hits(q) for q in robot.survey.q[:40]], axis=0)
        for pair in [
            pinocchio.CollisionPair(p.first, p.second)
            for p, share in zip(own.collisionPairs, hits, strict=True)
            if share > 0.9
        ]:
            own.removeCollisionPair(pair)
        self.among(())

    def among(self, scene: Any) -> "Judge":
        """Put the arm in a scene."""
        self.shapes = shapes = self._own.copy()
        for obstacle in scene:
            solid = {"box": coal.Box, "sphere": coal.Sphere, "cylinder": coal.Cylinder}[
                obstacle.shape
            ]
            placed = pinocchio.GeometryObject(
                obstacle.name, 0, 0, pinocchio.SE3(obstacle.pose.copy()), solid(*obstacle.size)
            )
            index = shapes.addGeometryObject(placed)
            for i in np.flatnonzero(np.array(self._bodies) >= 0):
                shapes.addCollisionPair(pinocchio.CollisionPair(int(i), index))
        self._results = pinocchio.GeometryData(shapes)
        return self

    def hold(self, positions: dict[str, float]) -> None:
        """Put joints that are off the chain, such as a gripper's."""
        for name, position in positions.items():
            self._q[self.model.getJointId(name) - 1] = position

    def collides(self, q: Any) -> bool:
        """Whether anything touches."""
        return bool(pinocchio.computeCollisions(*self._at(q), True))

    def touches_on(self, path: Any) -> bool:
        """Whether anything does on the lines of a path, looked at every 0.01 rad."""
        lines = itertools.pairwise(path)
        return any(
            self.collides(q)
            for a, b in lines
            for q in np.linspace(a, b, int(np.abs(b - a).max() / 0.01) + 2)
        )

    def distance(self, q: Any) -> float:
        """The least distance."""
        return float(
            self._results.distanceResults[pinocchio.computeDistances(*self._at(q))].min_distance
        )

    def gap_to_ball(self, q: Any, centre: Any, radius: float) -> float:
        """The least distance from a moving link to a ball."""
        pinocchio.updateGeometryPlacements(*self._at(q))
        ball, least = (coal.Sphere(radius), coal.Transform3s(np.eye(3), centre)), np.inf
        for k in np.flatnonzero(np.array(self._bodies) >= 0).tolist():
            pose = self._results.oMg[k]
            link = self._own.geometryObjects[k].geometry
            placed = coal.Transform3s(pose.rotation, pose.translation)
            gap = coal.distance(link, placed, *ball, coal.DistanceRequest(), coal.DistanceResult())
            least = min(least, gap)
        return float(least)

    def _hits(self, q: Any) -> list[bool]:
        pinocchio.computeCollisions(*self._at(q), False)
        return [result.isCollision() for result in self._results.collisionResults]

    def _at(self, q: Any) -> tuple[Any, ...]:
        self._q[self._chain] = q
        return self.model, self.data, self.shapes, self._results, self._q
