"""This module models a URDF's gripper: parallel fingers, a mimic linkage, or one moving jaw."""

from collections.abc import Sequence

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.geometry.pads import Finger, Mechanism
from arm_control.geometry.solids.convex import Piece
from arm_control.geometry.stroke import find_stroke
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import transform_points
from arm_control.model.robot import Robot

# Between these shares of the stroke, the width is linear to 0.1 mm.
_SHARES = np.linspace(0, 1, 33)
USUAL_FORCE = 40.0
"""This grip, in N, holds a few kilograms and crushes no carton."""


class Gripper:
    """A gripper is two pads beyond the arm's last joint, and the joints that close them.

    Its width is the gap between the pads, in m. Poses are in the last body's frame. If no stroke
    is found, ``refusal`` says why, and ``widest`` is zero.

    Args:
        robot: The robot.
        pieces: The convex pieces of the robot's links.
    """

    def __init__(self, robot: Robot, pieces: Sequence[Piece]) -> None:
        self._mechanism = mechanism = Mechanism(robot, pieces)
        self.refusal = ""
        """This message says why the robot cannot grasp, and is empty if it can."""
        self.widest = 0.0
        """The gripper opens to at most this width, in m."""
        try:
            self.jaws, fingers = find_stroke(mechanism)
        except ArmControlError as error:
            self.refusal = str(error)
            return
        jaws = self.jaws
        self.joints = [name for name in robot.held_joints if name in jaws.travels]
        """These are the names of the driven joints."""
        by_name = {joint.name: joint for joint in robot.description.joints}
        self._leaders = [by_name[name] for name in self.joints]
        self.links = mechanism.moved_by(self.joints)
        """These links move with the fingers."""
        gaps = np.maximum.accumulate([jaws.gap(share) for share in _SHARES]).round(6)
        self._widths = gaps + 1e-12 * _SHARES  # Interpolation needs widths that strictly rise.
        self.narrowest = float(gaps[0])
        """The gripper closes to this width, in m, which is zero if its pads meet."""
        self.widest = float(gaps[-1])
        self._tracks = np.array([jaws.centres(share) for share in _SHARES])
        self._two_sided = jaws.pads[1].link in self.links
        self.sides = self._sides(fingers)
        """These two sets of links close on an object from either side."""
        self.resting = self.width_at(robot.held_joints[self.joints[0]])
        """The URDF leaves the gripper at this width, in m."""
        closed, opened, _ = jaws.travels[self.joints[0]]
        closing_sides = 2 if self._two_sided else 1
        self.lever = (self.widest - self.narrowest) / abs(opened - closed) / closing_sides
        """The first joint needs this effort for each newton of grip."""
        self.force = min(self._leaders[0].effort / self.lever, USUAL_FORCE)
        """This grip, in N, is used if none is given."""

    def reachable(self, width: float) -> float:
        """Return the width within the stroke that is nearest to a given one, in m."""
        return min(max(width, self.narrowest), self.widest)

    def positions(self, width: float) -> dict[str, float]:
        """Return the position of each moving joint at a width, mimic joints included."""
        return self._mechanism.followers(self._driven(width))

    def commands(self, width: float) -> list[float]:
        """Return the positions to send to ``joints`` for a width, in rad or m.

        Pads that meet are pressed on to the joints' limits, since collision shapes are often
        thicker than the true fingers.
        """
        driven = self._driven(width)
        if width <= self.narrowest == 0:
            for joint in self._leaders:
                closed, opened, stated = self.jaws.travels[joint.name]
                limit = joint.lower if closed < opened else joint.upper
                if stated and abs(limit - closed) < abs(opened - closed):
                    driven[joint.name] = limit
        return [driven[name] for name in self.joints]

    def width_at(self, position: float) -> float:
        """Return the width at a position of the first of ``joints``."""
        closed, opened, _ = self.jaws.travels[self.joints[0]]
        share = (position - closed) / (opened - closed)
        return self.reachable(float(np.interp(share, _SHARES, self._widths)))

    def shifts(self, width: float) -> dict[str, Array]:
        """Return each of ``links``' (4, 4) transform from its held pose to that at a width."""
        driven = self._driven(width)
        return {link: self._mechanism.shift(link, driven) for link in self.links}

    def closing(self, width: float) -> Array:
        """Return the unit vector along which the first of ``sides`` closes, at a width."""
        k = int(np.clip(np.searchsorted(self._widths, width), 1, len(_SHARES) - 1))
        # What both pads do alike, as a linkage's do when they advance, is no closing.
        first, second = self._tracks[k - 1] - self._tracks[k]
        return np.asarray((first - second) / np.linalg.norm(first - second))

    def _driven(self, width: float) -> dict[str, float]:
        """Return the driven joints' positions at a width."""
        return self.jaws.positions(float(np.interp(width, self._widths, _SHARES)))

    def _sides(self, fingers: Sequence[Finger]) -> tuple[set[str], set[str]]:
        """Sort the links by the way that their finger closes. A single jaw faces the whole hand."""
        mechanism = self._mechanism
        axis = self.closing((self.narrowest + self.widest) / 2)
        first = set[str]()
        for finger in fingers:
            closed, opened = (
                transform_points(
                    mechanism.shift(finger.pad.link, driven), finger.pad.solid.pose[:3, 3]
                )
                for driven in map(self.jaws.positions, (0, 1))
            )
            if (closed - opened) @ axis > 0 or not self._two_sided:
                first |= finger.links & self.links
        others = self.links if self._two_sided else {piece.name for piece in mechanism.pieces}
        return first, others - first
