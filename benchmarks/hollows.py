"""Bins, shelves and cells that are each one mesh: our distances against Coal's, and the wait."""

import time
from collections.abc import Iterator
from typing import Any

import coal
import numpy as np
import pinocchio

from arm_control import Mesh, Scene, make_controller
from arm_control.geometry.exact import load_triangle_kernels
from benchmarks.arms import EXAMPLES, arm, source
from benchmarks.hollow_meshes import MESHES
from benchmarks.tables import print_table

_NEAR = 0.1  # m: farther from the mesh, a pose says little of its hollows


class MeshJudge:
    """Coal's distance between a mesh and the moving links of an arm, on all their triangles."""

    def __init__(self, name: str, mesh: Mesh) -> None:
        robot, urdf = arm(name), source(name)[0]
        self._model = model = pinocchio.buildModelFromUrdf(str(urdf))
        self._shapes = pinocchio.buildGeomFromUrdf(
            model,
            str(urdf),
            pinocchio.COLLISION,
            package_dirs=[str(urdf.parent), str(EXAMPLES.parents[1])],
        )
        solid = coal.BVHModelOBBRSS()
        solid.beginModel(len(mesh.triangles), len(mesh.vertices))
        solid.addVertices(mesh.vertices)
        solid.addTriangles(mesh.triangles)
        solid.endModel()
        placed = pinocchio.GeometryObject("mesh", 0, 0, pinocchio.SE3(mesh.pose.copy()), solid)
        index = self._shapes.addGeometryObject(placed)
        for k, link in enumerate(self._shapes.geometryObjects):
            if link.parentJoint:
                self._shapes.addCollisionPair(pinocchio.CollisionPair(k, index))
        self._data = model.createData(), self._shapes, pinocchio.GeometryData(self._shapes)
        self._chain = [model.getJointId(joint) - 1 for joint in robot.joint_names]

    def distance(self, q: Any) -> float:
        """Return the least distance, m, which is zero in a collision."""
        positions = np.zeros(self._model.nq)
        positions[self._chain] = q
        nearest = pinocchio.computeDistances(self._model, *self._data, positions)
        return max(float(self._data[2].distanceResults[nearest].min_distance), 0.0)


def shortfalls(name: str, mesh: Mesh, count: int) -> Iterator[tuple[float, float]]:
    """Yield Coal's distance less `Robot.clearance`, and less that of the hulls, near a mesh, m."""
    robot, judge, scene = arm(name), MeshJudge(name, mesh), Scene([mesh])
    world, rng = robot.shapes.world(scene), np.random.default_rng(0)
    for q in rng.uniform(robot.survey.low, robot.survey.high, (400 * count, robot.n)):
        hulls = world.clearance(q, _NEAR)
        if hulls.between[1] == mesh.name and -0.003 < hulls.distance < _NEAR:
            ours = robot.clearance(q, scene)
            if ours.between[1] == mesh.name:
                true = judge.distance(q)
                yield true - max(ours.distance, 0.0), true - max(hulls.distance, 0.0)
                if not (count := count - 1):
                    return


def _readied(made: Any) -> tuple[Mesh, float]:
    """Return a mesh, and the processor's time from its triangles to a first distance, s."""
    began = time.process_time()
    mesh = Mesh(made.vertices, made.faces, name="mesh")
    arm("franka").shapes.world([mesh]).clearance(arm("franka").home)
    return mesh, time.process_time() - began


def _step_time(mesh: Mesh) -> float:
    robot = arm("franka")
    (controller := make_controller("pd", robot)).set_scene(scene := Scene([mesh]))
    q, times = robot.start(None, scene), []
    for step in range(200):
        began = time.perf_counter()
        controller.step(step * controller.dt, q, 0 * q)
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def main(count: str = "40") -> None:
    """Print the table, from so many poses of each arm near each mesh."""
    rows, _ = [], (load_triangle_kernels(), arm("franka").home, arm("ur5").home)
    for name, make in MESHES.items():
        made = make()
        made.vertices += np.random.default_rng().normal(0, 1e-9, 3)  # It is in no cache.
        (_, first), (mesh, again) = _readied(made), _readied(made)
        row = [name, len(made.faces), len(mesh.pieces("")), f"{first:.1f} s", f"{again:.2f} s"]
        for robot in ("franka", "ur5"):
            exact, hulls = 1e3 * np.array([*shortfalls(robot, mesh, int(count))]).T
            row += [
                f"{exact.min():.2f} to {exact.max():.1f}",
                f"{hulls.min():.2f} to {hulls.max():.1f}",
            ]
        rows.append([*row, f"{1e6 * _step_time(mesh):.0f} µs"])
    header = ["Mesh", "Triangles", "Hulls", "Ready, first", "Again"]
    header += [
        f"{name}: {what}, mm" for name in ("Panda", "UR5") for what in ("clearance", "hulls")
    ]
    print_table("Short of Coal's distance", [*header, "A step"], rows)
