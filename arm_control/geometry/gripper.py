"""This module models a URDF's gripper: parallel fingers, a mimic linkage, or one moving jaw."""

import itertools
from collections.abc import Sequence

import numpy as np

from arm_control.geometry.solids.convex import Piece
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import invert
from arm_control.model.chain import following
from arm_control.model.robot import Robot

# Between these shares of the stroke, the width is linear to 0.1 mm.
_SHARES = np.linspace(0, 1, 17)
# This grip, in N, holds a few kilograms and crushes no carton.
_USUAL_FORCE = 40.0
_SIGNS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))


class Gripper:
    """A gripper is the joints beyond the arm's last, which all move together.

    Poses are in the last body's frame, and widths are in m. A finger is all that hangs from one
    such joint, and its tip is its point farthest from that joint.
    """

    def __init__(self, robot: Robot, pieces: Sequence[Piece]) -> None:
        self._robot = robot
        description = robot.description
        last = len(robot.chain) - 1
        self._below = [j for j in description.joints if robot.mounts[j.child].body == last]
        self._moving = {
            joint.name: following(description, joint)
            for joint in self._below
            if joint.name in robot.held_joints
        }
        leaders = {leader.name: leader for leader, _, _ in self._moving.values()}
        self._leaders = [j for j in leaders.values() if 0 < j.upper - j.lower < np.inf]
        self.joints = [joint.name for joint in self._leaders]
        """These are the names of the driven joints. The list is empty if there is no gripper."""
        self._finger = dict[str, str]()
        for joint in self._below:
            own = joint.child if joint.name in self._moving else ""
            if root := self._finger.get(joint.parent, own):
                self._finger[joint.child] = root
        self.links = set(self._finger)
        """These links move with the fingers."""
        self.widest = 0.0
        """The gripper opens to at most this width, in m."""
        if self.joints:
            self._survey([piece for piece in pieces if piece.body == last])

    def positions(self, width: float) -> dict[str, float]:
        """Return the position of each moving joint at a width, mimic joints included."""
        return self._at(self._driven(float(np.interp(width, self._widths, _SHARES))))

    def width_at(self, position: float) -> float:
        """Return the width at a position of the first of ``joints``."""
        closed, opened = self._ends[:, 0]
        return float(np.interp((position - closed) / (opened - closed), _SHARES, self._widths))

    def shifts(self, width: float) -> dict[str, Array]:
        """Return each of ``links``' (4, 4) transform from its held pose to that at a width."""
        return self._shifts(self.positions(width))

    def closing(self, width: float) -> Array:
        """Return the unit vector along which the first of ``sides`` closes, at a width."""
        k = int(np.clip(np.searchsorted(self._widths, width), 1, len(_SHARES) - 1))
        way = self._axis if self._two_sided else self._track[k - 1] - self._track[k]
        return np.asarray(way / np.linalg.norm(way))

    def _driven(self, share: float) -> Array:
        """Return the driven joints' positions at a share of the stroke, from 0 closed to 1 open."""
        return np.asarray(self._ends[0] + share * (self._ends[1] - self._ends[0]))

    def _at(self, driven: Array) -> dict[str, float]:
        """Return every moving joint's position by name, given those of the driven ones."""
        given = dict(zip(self.joints, driven.tolist(), strict=True))
        return {
            name: multiplier * given[leader.name] + offset
            for name, (leader, multiplier, offset) in self._moving.items()
            if leader.name in given
        }

    def _shifts(self, positions: dict[str, float]) -> dict[str, Array]:
        mounts = self._robot.mounts
        poses = dict[str, Array]()
        for joint in self._below:
            if joint.child in self.links:
                position = positions.get(joint.name, self._robot.held_joints.get(joint.name, 0.0))
                parent = poses.get(joint.parent, mounts[joint.parent].offset)
                poses[joint.child] = parent @ joint.held_transform(position)
        return {link: pose @ invert(mounts[link].offset) for link, pose in poses.items()}

    def _survey(self, pieces: Sequence[Piece]) -> None:
        """Find which end of each joint is closed, which fingers oppose each other, and how wide."""
        clouds = self._clouds(pieces)
        ranges = np.array([(joint.lower, joint.upper) for joint in self._leaders]).T
        self._ends = ranges.copy()
        middle = self._placed(clouds, ranges.mean(axis=0))
        tips = {
            finger: self._tip_of(finger, middle) for finger in dict.fromkeys(self._finger.values())
        }
        for k in range(len(self.joints)):
            gaps = []
            for end in ranges[:, k]:
                placed = self._placed(
                    clouds, np.where(np.arange(len(ranges.T)) == k, end, ranges.mean(axis=0))
                )
                gaps.append(sum(self._gap(finger, tip, placed) for finger, tip in tips.items()))
            self._ends[:, k] = ranges[:, k] if gaps[0] <= gaps[1] else ranges[::-1, k]
        strokes = [self._placed(clouds, self._driven(share)) for share in _SHARES]
        tracks = {f: np.array([at[link][k] for at in strokes]) for f, (link, k) in tips.items()}
        self._track = max(tracks.values(), key=lambda track: np.linalg.norm(track[-1] - track[0]))
        way = self._track[0] - self._track[-1]
        opposed = min(tracks.values(), key=lambda track: (track[0] - track[-1]) @ way)
        self._two_sided = bool((opposed[0] - opposed[-1]) @ way < 0)
        if self._two_sided:  # What both sides do alike, as a linkage's do, is no opening.
            way = way - (opposed[0] - opposed[-1])
        self._axis = way / (np.linalg.norm(way) or 1.0)
        apart = self._track - opposed if self._two_sided else self._track
        widths = (
            (apart[0] - apart) @ self._axis
            if self._two_sided
            else np.linalg.norm(apart - apart[0], axis=1)
        )
        self._widths = np.maximum.accumulate(widths) + 1e-9 * _SHARES
        self.widest = round(float(self._widths[-1]), 6)
        first = {f for f, track in tracks.items() if (track[0] - track[-1]) @ self._axis > 0}
        own = {link for link, finger in self._finger.items() if finger in first}
        self.sides = own, self.links - own if self._two_sided else set(clouds) - self.links
        """These two sets of links close on an object from either side."""
        leader = self._leaders[0]
        self.resting = self.width_at(self._robot.held_joints[leader.name])
        """The URDF leaves the gripper at this width, in m."""
        closing_sides = 2 if self._two_sided else 1
        self.lever = self.widest / (leader.upper - leader.lower) / closing_sides
        """The first joint needs this effort for each newton of grip."""
        self.force = min(leader.effort / (self.lever or 1.0), _USUAL_FORCE)
        """This grip, in N, is used if none is given."""

    def _clouds(self, pieces: Sequence[Piece]) -> dict[str, Array]:
        """Return points of each link on the last body: its corners, or else its centre of mass."""
        robot = self._robot
        points = dict[str, list[Array]]()
        for piece in pieces:
            corners = (
                _SIGNS * (piece.half + piece.radius) if piece.corners is None else piece.corners
            )
            points.setdefault(piece.name, []).append(
                corners @ piece.pose[:3, :3].T + piece.pose[:3, 3]
            )
        for link in (self.links | {robot.tip}) - points.keys():
            points[link] = [
                (robot.mounts[link].offset @ np.r_[robot.description.links[link].centre, 1])[:3]
            ]
        return {link: np.vstack(parts) for link, parts in sorted(points.items())}

    def _placed(self, clouds: dict[str, Array], driven: Array) -> dict[str, Array]:
        """Return the links' points with the driven joints at some positions."""
        shifts = self._shifts(self._at(driven))
        moved = {k: clouds[k] @ shift[:3, :3].T + shift[:3, 3] for k, shift in shifts.items()}
        return clouds | moved

    def _tip_of(self, finger: str, placed: dict[str, Array]) -> tuple[str, int]:
        """Return the link that has a finger's tip, and the tip's index among that link's points."""
        root = self._robot.mounts[finger].offset[:3, 3]
        reach = {
            k: np.linalg.norm(placed[k] - root, axis=1)
            for k, f in self._finger.items()
            if f == finger
        }
        link = max(reach, key=lambda k: reach[k].max())
        return link, int(reach[link].argmax())

    def _gap(self, finger: str, tip: tuple[str, int], placed: dict[str, Array]) -> float:
        """Return the distance from a finger's tip to the nearest point of any other part."""
        others = np.vstack(
            [points for link, points in placed.items() if self._finger.get(link) != finger]
        )
        return float(np.linalg.norm(others - placed[tip[0]][tip[1]], axis=1).min())
