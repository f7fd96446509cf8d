"""The camera's initial view, which holds the whole arm wherever it reaches."""

import math
from typing import Any

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot

# The vertical field of view, in rad, which is narrow enough to keep depths comparable.
_FIELD_OF_VIEW = 0.6
# The direction from the arm to the camera: the front right, and above.
_OBLIQUE = np.array([0.75, -0.65, 0.4])
# A link's shape stands out from its frame by about this fraction of the arm's size.
_BULK = 0.08


class Framing:
    """The camera's direction and the height of the ground, both in the root frame.

    Args:
        robot: The robot to show.
        at_home: The vertices of the arm's shapes at home, including any pedestal, in m, with shape
            (n, 3).
    """

    def __init__(self, robot: Robot, at_home: Array) -> None:
        survey = robot.survey
        away = _OBLIQUE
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
        lowest = survey.tips[:, 2].min()
        floor = min(survey.base[2], 0.0)
        # An arm that can swing far below its base is not standing on anything there.
        hangs = survey.position_rank < 3 and lowest < floor - survey.reach / 2
        self.ground = float(lowest - self._margin if hangs else floor)

    def aim(self, camera: Any, aspect: float = 1.0) -> None:
        """Place a viser camera to fit the arm in a picture with this ratio of width to height."""
        offsets = self._points - self.centre
        slope = math.tan(_FIELD_OF_VIEW / 2)
        across, along = (np.abs(offsets @ axis) + self._margin for axis in (self.right, self.up))
        distance = (offsets @ self._away + np.maximum(across / aspect, along) / slope).max()
        camera.fov = _FIELD_OF_VIEW
        camera.position = self.centre + distance * self._away
        # The look-at point is set last, since viser moves it with the position.
        camera.look_at = self.centre
