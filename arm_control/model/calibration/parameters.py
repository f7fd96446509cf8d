"""This module writes a robot's dynamics as one vector, and finds a physically consistent fit.

The vector begins with ten numbers for each body: its mass, its first moment, and its inertia about
its origin. Four rows with a number for each joint follow, in the order of `DRIVE_FIELDS`. Last is
the delay between the efforts and the states, which is fitted only so that it does not bias the
rest.
"""

import numpy as np

from arm_control.maths.arrays import Array, Records
from arm_control.model.calibration.file import DRIVE_FIELDS
from arm_control.model.calibration.regressor import PER_BODY, inertial_regressor
from arm_control.model.calibration.samples import Samples
from arm_control.model.dynamics import Dynamics
from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot

# Indexing a body's ten parameters with this table gives its inertia tensor.
_ENTRIES = np.array([[4, 9, 8], [9, 5, 7], [8, 7, 6]])


def _pseudo_inertia(body: Array) -> Array:
    """Return a body's (4, 4) pseudo-inertia, which holds the moments of its mass up to the second.

    The body is physically consistent exactly when this matrix is positive definite.
    """
    J = np.zeros((4, 4))
    tensor = body[_ENTRIES]
    J[:3, :3] = np.trace(tensor) / 2 * np.eye(3) - tensor
    J[3, :3] = J[:3, 3] = body[1:4]
    J[3, 3] = body[0]
    return J


_BASIS = np.array([_pseudo_inertia(unit) for unit in np.eye(PER_BODY)])


def _about_origin(mass: float, centre: Array, inertia: Array) -> Array:
    """Return a body's ten parameters, given its inertia about its centre of mass."""
    body = np.r_[mass, mass * centre, np.zeros(6)]
    body[_ENTRIES] = inertia + mass * (centre @ centre * np.eye(3) - np.outer(centre, centre))
    return np.asarray(body)


class Parameters:
    """This class holds the prior of a robot's parameter vector, and fits the vector.

    ``given`` is what the URDF says, and ``spread`` is each number's prior standard deviation.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._bodies = robot.bodies[:-1]
        self.drives = PER_BODY * len(self._bodies)
        """The joints' parameters begin at this index."""
        inertial = [_about_origin(b["mass"], b["centre"], b["inertia"]) for b in self._bodies]
        drives = [of_joints(robot.bodies, field) for field in DRIVE_FIELDS.values()]
        self.given = np.concatenate([*inertial, *drives, [0.0]])

        masses = 0.15 * self._bodies["mass"] + 0.005 * self._bodies["mass"].sum()
        # The last body may carry a tool.
        masses[-1] += 0.2 * self._bodies["mass"].sum()
        lengths = np.linalg.norm(robot.bodies["offset"][1:], axis=1) + 0.1 * robot.survey.size
        powers = np.repeat([0, 1, 2], [1, 3, 6])
        self._scales = masses[:, None] * (lengths[:, None] / 1.5) ** powers
        strength = robot.strength
        per_unit = robot.strength / robot.survey.units
        drives = [0.02 * per_unit, 0.1 * per_unit, 0.1 * strength, 0.01 * strength]
        self.spread = np.concatenate([*self._scales, *drives, [0.01]])

    def regressor(self, samples: Samples) -> Array:
        """Return Y, shape (samples, n, parameters), where ``Y @ parameters`` is the efforts."""
        n = self._robot.n
        Y = np.zeros((len(samples.t), n, len(self.given)))
        q, dq, ddq = map(np.ascontiguousarray, (samples.q, samples.dq, samples.ddq))
        inertial_regressor(Dynamics(self._robot.bodies).terms, q, dq, ddq, Y)
        for k, column in enumerate((samples.ddq, samples.dq, samples.direction, np.ones_like(q))):
            Y[:, np.arange(n), self.drives + k * n + np.arange(n)] = column
        Y[:, :, -1] = samples.effort_rate
        return Y

    def solve(self, H: Array, g: Array) -> Array:
        """Minimise x'Hx/2 - g'x, regularised towards ``given``, over physically consistent x.

        The method is Newton's on a logarithmic barrier, in units of ``spread``.

        Args:
            H: The matrix of the normal equations, shape (parameters, parameters).
            g: Their right-hand side, shape (parameters,).

        Returns:
            The parameter vector x.
        """
        s = self.spread
        H = s[:, None] * H * s + np.eye(len(s))
        g = s * g + self.given / s
        x = self._feasible_start() / s
        for weight in 10.0 ** np.arange(3, -3.5, -1):
            for _ in range(30):
                slope, curvature = self._barrier(s * x)
                gradient = H @ x - g + weight * s * slope
                step = np.linalg.solve(H + weight * s[:, None] * curvature * s, gradient)
                decrement = gradient @ step / weight
                length = 1.0 if decrement < 0.25 else 0.7
                while length > 1e-12 and not self._keeps_margin(s * (x - length * step), s * x):
                    length /= 2
                x = x - length * step
                if decrement < 1e-4:
                    break
        return np.asarray(s * x)

    def as_bodies(self, values: Array) -> Records:
        """Return a copy of `Robot.bodies` that has the parameter vector ``values``."""
        bodies = self._robot.bodies.copy()
        for body, own in zip(bodies, values[: self.drives].reshape(-1, PER_BODY), strict=False):
            body["mass"] = own[0]
            body["centre"] = own[1:4] / own[0]
            about_centre = own - _about_origin(own[0], body["centre"], np.zeros((3, 3)))
            body["inertia"] = about_centre[_ENTRIES]
        for field, row in zip(
            DRIVE_FIELDS.values(), values[self.drives : -1].reshape(4, -1), strict=True
        ):
            of_joints(bodies, field)[:] = row
        return bodies

    def _constrained(self, x: Array) -> tuple[Array, Array]:
        """Return the pseudo-inertias, and a view of the parameters that must be positive."""
        J = np.tensordot(x[: self.drives].reshape(-1, PER_BODY), _BASIS, 1)
        return J, x[self.drives : self.drives + 3 * self._robot.n]

    def _feasible_start(self) -> Array:
        """Return a strictly feasible vector near ``given``, from which Newton's method starts."""
        x = self.given.copy()
        for own, scale in zip(x[: self.drives].reshape(-1, PER_BODY), self._scales, strict=True):
            ball = scale * np.repeat([0.01, 0, 0.01, 0], [1, 3, 3, 3])
            while np.linalg.eigvalsh(_pseudo_inertia(own))[0] <= 0:
                own += ball
                ball *= 1.5
            own += ball
        self._constrained(x)[1][:] += 0.1 * self._constrained(self.spread)[1]
        return x

    def _keeps_margin(self, x: Array, before: Array) -> bool:
        """Return whether ``x`` keeps a tenth of ``before``'s margin to the constraints."""
        J, positive = self._constrained(x - 0.1 * before)
        return bool(np.linalg.eigvalsh(J).min() > 0 and positive.min() > 0)

    def _barrier(self, x: Array) -> tuple[Array, Array]:
        """Return the gradient and the Hessian of the logarithmic barrier."""
        J, positive = self._constrained(x)
        slope = 0 * x
        curvature = np.zeros((len(x), len(x)))
        for i, products in enumerate(np.linalg.inv(J)[:, None] @ _BASIS):
            own = slice(PER_BODY * i, PER_BODY * (i + 1))
            slope[own] = -np.einsum("kaa->k", products)
            curvature[own, own] = np.einsum("kab,lba->kl", products, products)
        places = self.drives + np.arange(len(positive))
        slope[places] = -1 / positive
        curvature[places, places] = 1 / positive**2
        return slope, curvature
