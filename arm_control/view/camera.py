"""The first view, which holds the whole arm wherever it reaches."""

import math
from typing import Any

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot

_FIELD_OF_VIEW = 0.6  # rad from top to bottom, which is narrow enough to keep depths comparable
_OBLIQUE = np.array([0.75, -0.65, 0.4])  # from the front right and above
_BULK = 0.08  # of the arm's size: about how far a link's shape stands out from its frame


class Framing:
    """Where the camera looks from, and where the ground is, both in the root link."""

    def __init__(self, robot: Robot, at_home: Array) -> None:
        """``at_home`` is (n, 3) vertices of the arm's shapes, which take in any pedestal."""
        survey, away = robot.survey, _OBLIQUE
        if survey.position_rank < 3:  # A planar arm is seen nearly square on.
            normal = np.linalg.svd(survey.tips - survey.tips.mean(axis=0), False)[2][2]
            away = normal * np.sign(normal @ away or 1) + 0.25 * away
        self._away = away / np.linalg.norm(away)
        self.right = np.cross([0, 0, 1], self._away) / math.hypot(*self._away[:2])
        self.up = np.cross(self._away, self.right)
        links = [joint.child for joint in robot.joints]
        origins = [robot.link_pose(q, link)[:3, 3] for q in survey.q for link in links]
        self._points = np.vstack([survey.tips, origins, at_home])
        self._margin = _BULK * survey.size
        self.centre: Array = (self._points.min(axis=0) + self._points.max(axis=0)) / 2
        lowest, floor = survey.tips[:, 2].min(), min(survey.base[2], 0.0)
        # An arm that can swing far below its base is not standing on anything there.
        hangs = survey.position_rank < 3 and lowest < floor - survey.reach / 2
        self.ground = float(lowest - self._margin if hangs else floor)

    def aim(self, camera: Any, aspect: float = 1.0) -> None:
        """Place a viser camera whose picture has this ratio of width to height."""
        offsets, slope = self._points - self.centre, math.tan(_FIELD_OF_VIEW / 2)
        across, along = (np.abs(offsets @ axis) + self._margin for axis in (self.right, self.up))
        distance = (offsets @ self._away + np.maximum(across / aspect, along) / slope).max()
        camera.fov, camera.position = _FIELD_OF_VIEW, self.centre + distance * self._away
        camera.look_at = self.centre  # It is set last, as viser moves it with the position.
