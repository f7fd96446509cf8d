"""This is Featherstone's spatial algebra on tuples, in root axes and about the root's origin.

A motion or force is ``(angular, linear)``. An inertia is ``(mass, mass * centre, rotational)``,
its rotational part held as ``(xx, yy, zz), (yz, xz, xy)``.
"""

from typing import TypeAlias

from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline
from arm_control.maths.vec3 import Mat, Vec, add, apply, cross, dot, scale, sub, times_transpose

Spatial: TypeAlias = tuple[Vec, Vec]
Inertia: TypeAlias = tuple[float, Vec, Spatial]

REST = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
NO_INERTIA = (0.0, (0.0, 0.0, 0.0), REST)


@inline
def spatial(a: Array) -> Spatial:
    """Load a motion or force."""
    return (a[0], a[1], a[2]), (a[3], a[4], a[5])


@inline
def put_spatial(out: Array, a: Spatial) -> None:
    """Store a motion or force."""
    (out[0], out[1], out[2]), (out[3], out[4], out[5]) = a


@inline
def plus(a: Spatial, b: Spatial) -> Spatial:
    """Return the sum of two motions, or of two forces."""
    return add(a[0], b[0]), add(a[1], b[1])


@inline
def times(s: float, a: Spatial) -> Spatial:
    """Return a motion or force ``a`` times the scalar ``s``."""
    return scale(s, a[0]), scale(s, a[1])


@inline
def power(motion: Spatial, force: Spatial) -> float:
    """Return the scalar product of a motion and a force."""
    return dot(motion[0], force[0]) + dot(motion[1], force[1])


@inline
def at_point(motion: Spatial, point: Vec) -> Vec:
    """Return the linear velocity that a motion gives a point, which is in the root frame."""
    return add(motion[1], cross(motion[0], point))


@inline
def cross_motion(v: Spatial, m: Spatial) -> Spatial:
    """Return v x m: how fast a motion ``m`` changes when it is carried along at ``v``."""
    return cross(v[0], m[0]), add(cross(v[0], m[1]), cross(v[1], m[0]))


@inline
def cross_force(v: Spatial, f: Spatial) -> Spatial:
    """Return v x* f: how fast a force ``f`` changes when it is carried along at ``v``."""
    return add(cross(v[0], f[0]), cross(v[1], f[1])), cross(v[0], f[1])


@inline
def _unpack(symmetric: Spatial) -> Mat:
    (xx, yy, zz), (yz, xz, xy) = symmetric
    return (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)


@inline
def _parallel_axes(a: Vec, b: Vec) -> Spatial:
    """Return the symmetric part of (a . b) I - a b', as in the parallel axis theorem."""
    x, y, z = a[0] * b[0], a[1] * b[1], a[2] * b[2]
    mixed = a[1] * b[2] + a[2] * b[1], a[0] * b[2] + a[2] * b[0], a[0] * b[1] + a[1] * b[0]
    return (y + z, x + z, x + y), scale(-0.5, mixed)


@inline
def body_inertia(mass: float, centre: Vec, rotation: Mat, about_centre: Mat) -> Inertia:
    """Return the spatial inertia of a rigid body.

    Args:
        mass: Its mass, kg.
        centre: Its centre of mass in the root frame, m.
        rotation: Its orientation in the root frame.
        about_centre: Its inertia tensor about that centre, in its own axes, kg·m².
    """
    x, y, z = times_transpose(times_transpose(rotation, about_centre), rotation)
    moment = scale(mass, centre)
    turned = (x[0], y[1], z[2]), (y[2], x[2], x[1])
    return mass, moment, plus(turned, _parallel_axes(moment, centre))


@inline
def moment_inertia(moment: Vec, point: Vec) -> Inertia:
    """Return what a first moment of mass about a point, kg·m, adds to a spatial inertia."""
    return 0.0, moment, times(2.0, _parallel_axes(moment, point))


@inline
def combine(a: Inertia, b: Inertia) -> Inertia:
    """Return the inertia of two bodies that are rigidly joined."""
    return a[0] + b[0], add(a[1], b[1]), plus(a[2], b[2])


@inline
def momentum(inertia: Inertia, motion: Spatial) -> Spatial:
    """Return I m, which is momentum if the motion is a velocity, and force if an acceleration."""
    mass, moment, rotational = inertia
    angular, linear = motion
    return (
        add(apply(_unpack(rotational), angular), cross(moment, linear)),
        sub(scale(mass, linear), cross(moment, angular)),
    )


@inline
def force_for(inertia: Inertia, v: Spatial, a: Spatial) -> Spatial:
    """Return I a + v x* I v: the force that accelerates by ``a`` a body that moves at ``v``."""
    return plus(momentum(inertia, a), cross_force(v, momentum(inertia, v)))


@inline
def inertia_rate(inertia: Inertia, v: Spatial) -> Inertia:
    """Return the time derivative of the inertia of a body that moves at ``v``."""
    mass, moment, rotational = inertia
    rows = _unpack(rotational)
    x, y, z = cross(v[0], rows[0]), cross(v[0], rows[1]), cross(v[0], rows[2])
    turning = (2.0 * x[0], 2.0 * y[1], 2.0 * z[2]), (y[2] + z[1], x[2] + z[0], x[1] + y[0])
    shifting = times(2.0, _parallel_axes(moment, v[1]))
    return 0.0, add(scale(mass, v[1]), cross(v[0], moment)), plus(turning, shifting)
