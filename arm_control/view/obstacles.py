"""The page's controls for adding, choosing, placing, sizing and removing obstacles."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError, unknown
from arm_control.geometry.scenes.obstacles import Box, Cylinder, Obstacle, Sphere
from arm_control.geometry.scenes.scene import EMPTY, Scene
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_quaternion, transform
from arm_control.view.fields import Field, filled, typed
from arm_control.view.page import Frame, Page
from arm_control.view.panel import Values

SIZES = {
    "box": ("size x", "size y", "size z"),
    "sphere": ("radius",),
    "cylinder": ("radius", "length"),
}
"""The shapes that the page can make, and the names of the numbers in each one's size."""
_PLACE = [Field(name, "m", hint="centre") for name in "xyz"]
# The range of a size, in m: from the least that a field shows to the edge of a floor.
_SMALLEST = 0.001
_LARGEST = 200
# A new obstacle has this fraction of the arm's size, which is easy to see and leaves room to go
# round.
_NEW_SIZE = 0.15


class ObstacleControls:
    """The editor of obstacles. The chosen obstacle has a form, a label and a handle to drag.

    Args:
        page: The page that shows the controls.
        add: A function that puts an obstacle in the arm's scene, in place of any of its name.
        remove: A function that takes the named obstacle out of that scene.
    """

    def __init__(
        self, page: Page, add: Callable[[Obstacle], None], remove: Callable[[str], None]
    ) -> None:
        self._page = page
        self._add = add
        self._remove = remove
        self.handle = page.server.scene.add_transform_controls(
            "/handles/obstacle",
            0.3 * page.robot.survey.size,
            disable_axes=True,
            disable_rotations=True,
            depth_test=False,
            visible=False,
        )
        self._label = page.server.scene.add_label("/handles/obstacle/name", "", anchor="top-right")
        self._scene = EMPTY
        self._q = page.robot.home
        self._chosen = ""
        self._named: dict[str, Obstacle] = {}
        self._sent: dict[str, Obstacle] = {}
        """The obstacles that have been sent to the controller, and are not yet in its scene."""
        page.stage.on_click = lambda obstacle: self.choose({"value": obstacle.name})
        self._show()

    @property
    def chosen(self) -> Obstacle | None:
        """The obstacle that the form and the handle are for."""
        return self._sent.get(self._chosen) or self._named.get(self._chosen)

    def follow(self, frame: Frame) -> None:
        """Update the controls from a frame's scene, which anyone may have changed."""
        self._q = frame.q
        if frame.scene is not self._scene:
            self._take(frame.scene)

    def forget(self) -> None:
        """Show the scene as it is again, since a change to it may have been refused."""
        self._sent.clear()
        self._show()

    def choose(self, values: Values) -> None:
        """Choose an obstacle by its name, or none."""
        self._chosen = values.get("value", "")
        self._show()

    def add(self, values: Values) -> None:
        """Add an obstacle of some shape, in sight and clear of the arm, and choose it."""
        if (shape := values.get("value", "")) not in SIZES:
            raise unknown("shape", shape, SIZES)
        names = (f"{shape}_{number}" for number in itertools.count(1))
        self._chosen = next(n for n in names if n not in self._named and n not in self._sent)
        edge = round(_NEW_SIZE * self._page.robot.survey.size, 3)
        size = [edge / 2 if name == "radius" else edge for name in SIZES[shape]]
        self._send(_solid(shape, size, transform(None, self._free_place(edge)), self._chosen))

    def place(self, values: Values) -> None:
        """Give an obstacle the position and the size that were typed."""
        old = self._subject(values)
        numbers = typed(_fields(old), values, np.array([*old.position, *old.size]))
        pose = transform(old.pose[:3, :3], numbers[:3])
        if old.shape in SIZES:
            self._send(_solid(old.shape, numbers[3:].tolist(), pose, old.name, old.mass))
        else:
            self._send(old.moved(pose).renewed(old.name))

    def drag(self, handle: Any) -> None:
        """Move the chosen obstacle to where its handle has been dragged."""
        if old := self.chosen:
            self._send(old.moved(transform(old.pose[:3, :3], handle.position)).renewed(old.name))

    def remove(self, values: Values) -> None:
        """Remove the obstacle that the browser shows as chosen."""
        name = self._subject(values).name
        self._remove(name)
        self._sent.pop(name, None)
        self.choose({})

    def _subject(self, values: Values) -> Obstacle:
        """Return the obstacle that a form was filled in for, or raise if it has gone."""
        name = values.get("subject", "")
        if not (obstacle := self._sent.get(name) or self._named.get(name)):
            raise ArmControlError(f"there is no obstacle {name!r}")
        return obstacle

    def _take(self, scene: Scene) -> None:
        self._scene = scene
        self._named = {each.name: each for each in scene if each.name}
        for name, sent in list(self._sent.items()):
            if name in self._named and self._named[name].identity == sent.identity:
                del self._sent[name]
        self._show()

    def _send(self, obstacle: Obstacle) -> None:
        self._add(obstacle)
        self._sent[obstacle.name] = obstacle
        self._show()

    def _show(self) -> None:
        chosen = self.chosen
        form = None
        if chosen:
            form = filled(_fields(chosen), [*chosen.position, *chosen.size], chosen.name)
            self.handle.position = chosen.position
            self._label.text = chosen.name
        names = sorted({*self._named, *self._sent})
        self._page.panel.show(obstacles=names, choose=chosen.name if chosen else "", place=form)

    def _free_place(self, edge: float) -> Array:
        """Return the roomiest of a few places in sight, with no kernel, which might compile."""
        robot = self._page.robot
        framing = self._page.stage.framing
        links = [robot.root, *(joint.child for joint in robot.joints), robot.tip]
        origins = np.array([robot.link_pose(self._q, link)[:3, 3] for link in links])
        along_links = np.linspace(origins[:-1], origins[1:], 8).reshape(-1, 3)
        others = [each.position for each in (*self._scene, *self._sent.values())]
        taken = np.vstack([along_links, *others])
        spots = [
            framing.centre + robot.survey.reach * (across * framing.right + up * framing.up)
            for up in (0.35, 0.6, 0.0, -0.35)
            for across in (-0.5, 0.5, -0.8, 0.8)
        ]
        # An obstacle can be in a planar arm's way only in the arm's plane.
        normal = robot.survey.normal
        if normal is not None:
            spots = [spot - normal * (normal @ (spot - origins[-1])) for spot in spots]

        def room(spot: Array) -> float:
            """Return a spot's clearance, capped at two edges so that the first roomy spot wins."""
            return min(float(np.linalg.norm(taken - spot, axis=1).min()), 2 * edge)

        return np.asarray(max(spots, key=room).round(2))


def _fields(obstacle: Obstacle) -> list[Field]:
    sizes = SIZES.get(obstacle.shape, ())
    return [*_PLACE, *(Field(name, "m", _SMALLEST, _LARGEST) for name in sizes)]


def _solid(shape: str, size: list[float], pose: Array, name: str, mass: float = 0.0) -> Obstacle:
    position = pose[:3, 3]
    orientation = to_quaternion(pose[:3, :3])
    if shape == "sphere":
        return Sphere(size[0], position, name, mass)
    if shape == "cylinder":
        return Cylinder(size[0], size[1], position, orientation, name, mass)
    return Box(size, position, orientation, name, mass)
