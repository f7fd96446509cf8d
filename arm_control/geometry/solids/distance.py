"""The distance between two convex solids, by Gilbert, Johnson and Keerthi's algorithm.

Every result is the gap along some direction, so it is never more than the true distance.
"""

import math
from typing import TypeAlias

from arm_control.geometry.solids.convex import BOX, CYLINDER, Meshed
from arm_control.maths.arrays import Records
from arm_control.maths.jit import inline, routine
from arm_control.maths.vec3 import (
    IDENTITY,
    ZERO,
    Vec,
    add,
    apply,
    cross,
    dot,
    mat,
    norm,
    scale,
    sub,
    transpose,
    vec,
)

Gap: TypeAlias = tuple[float, Vec, Vec]
"""The distance, the unit normal from the second solid to the first, and the first's point."""
Corner: TypeAlias = tuple[Vec, Vec]  # of the simplex: a point of the difference, and of the first

_TOUCHING = 1e-7  # m


@routine
def support(shapes: Meshed, solid: Records, direction: Vec) -> Vec:
    """The point of a solid's core that lies farthest along a direction."""
    R, half = mat(solid.rotation), vec(solid.half)
    x, y, z = d = apply(transpose(R), direction)
    if solid.kind == BOX:
        point = math.copysign(half[0], x), math.copysign(half[1], y), math.copysign(half[2], z)
    elif solid.kind == CYLINDER:
        outwards = half[0] / (math.sqrt(x * x + y * y) + 1e-300)
        point = outwards * x, outwards * y, math.copysign(half[2], z)
    else:  # Climb along the hull's edges, from a corner that is known to be near.
        cut = 0.4 * max(abs(x), abs(y), abs(z))
        cell = (
            13
            + 9 * ((x > cut) - (x < -cut))
            + 3 * ((y > cut) - (y < -cut))
            + (z > cut)
            - (z < -cut)
        )
        best, last = solid.seeds[cell], -1
        height = dot(d, vec(shapes.vertices[best].at))
        while best != last:
            last = best
            for k in range(shapes.vertices[last].first, shapes.vertices[last].last):
                other = shapes.neighbours[k]
                if dot(d, vec(shapes.vertices[other].at)) > height:
                    best, height = other, dot(d, vec(shapes.vertices[other].at))
        point = vec(shapes.vertices[best].at)
    return add(vec(solid.centre), apply(R, point))


@inline
def rough_distance(a: Records, b: Records) -> float:
    """A quick lower bound: from the sphere around ``a`` to the box around ``b``."""
    x, y, z = apply(transpose(mat(b.rotation)), sub(vec(a.centre), vec(b.centre)))
    outside = (
        max(abs(x) - b.half[0], 0.0),
        max(abs(y) - b.half[1], 0.0),
        max(abs(z) - b.half[2], 0.0),
    )
    return float(norm(outside) - a.bound - b.radius)


@routine
def _nearest(new: Corner, b: Corner, c: Corner, count: int) -> tuple[Corner, Corner, Corner, int]:
    """The point nearest the origin on the faces that a new corner makes with ``count`` old ones.

    Also return the old corners that it depends on, and how many they are.
    """
    a, ab, ac = new[0], sub(b[0], new[0]), sub(c[0], new[0])
    s, t = 0.0, 0.0
    if count == 2:
        normal = cross(ab, ac)
        area = dot(normal, normal)
        if area > 1e-16 * dot(ab, ab) * dot(ac, ac):
            s, t = dot(cross(ac, a), normal) / area, dot(cross(a, ab), normal) / area
    if not (s > 0.0 and t > 0.0 and s + t <= 1.0):
        s = min(max(-dot(a, ab) / (dot(ab, ab) + 1e-300), 0.0), 1.0) if count else 0.0
        t = min(max(-dot(a, ac) / (dot(ac, ac) + 1e-300), 0.0), 1.0) if count == 2 else 0.0
        on_b, on_c = add(a, scale(s, ab)), add(a, scale(t, ac))
        s, t = (s, 0.0) if dot(on_b, on_b) <= dot(on_c, on_c) else (0.0, t)
    point = add(a, add(scale(s, ab), scale(t, ac)))
    first = add(new[1], add(scale(s, sub(b[1], new[1])), scale(t, sub(c[1], new[1]))))
    return (point, first), b if s else c, c, int(s > 0.0) + int(t > 0.0)


@routine
def _cores(
    shapes: Meshed, a: Records, b: Records, shift: Vec, enough: float, tolerance: float
) -> Gap:
    """The gap between two cores, with the first shifted. It is zero or less if they overlap."""
    v = sub(add(vec(a.centre), shift), vec(b.centre))
    v, size = (v if norm(v) > 0.0 else IDENTITY[2]), math.inf
    gap, normal, witness = -math.inf, IDENTITY[2], vec(a.centre)
    p = q = r = (ZERO, ZERO)
    count = 0
    for _ in range(64):
        direction = scale(1.0 / norm(v), v)
        first = support(shapes, a, scale(-1.0, direction))
        new = sub(add(first, shift), support(shapes, b, direction)), first
        if dot(direction, new[0]) > gap:
            gap, normal = dot(direction, new[0]), direction
        if gap >= enough or (count and size - gap <= tolerance * size + _TOUCHING):
            return gap, normal, witness if count else first
        if count == 3 and _encloses(new[0], p[0], q[0], r[0]):
            break
        best, kept, other, left = _nearest(new, p, q, min(count, 2))
        for side in range(2 if count == 3 else 0):
            found = _nearest(new, q if side else p, r, 2)
            if dot(found[0][0], found[0][0]) < dot(best[0], best[0]):
                best, kept, other, left = found
        if norm(best[0]) >= size:
            break
        p, q, r, count, v, witness = new, kept, other, left + 1, best[0], best[1]
        size = norm(v)
        if size < _TOUCHING:
            break
    return gap, normal, witness


@inline
def _encloses(a: Vec, b: Vec, c: Vec, d: Vec) -> bool:
    """Whether the origin is inside a tetrahedron."""
    ab, cd = cross(a, b), cross(c, d)
    w, x, y, z = dot(b, cd), -dot(a, cd), dot(ab, d), -dot(ab, c)
    return min(w, x, y, z) > 0.0 or max(w, x, y, z) < 0.0


@routine
def separation(shapes: Meshed, a: Records, b: Records, enough: float, tolerance: float) -> Gap:
    """The gap, to a relative tolerance, or any that is ``enough``. Negative: they overlap."""
    grown = a.radius + b.radius
    gap, normal, point = _cores(shapes, a, b, ZERO, enough + grown, tolerance)
    return gap - grown, normal, sub(point, scale(a.radius, normal))


@routine
def signed_gap(shapes: Meshed, a: Records, b: Records, enough: float) -> Gap:
    """`separation`, but where they overlap, about the least depth and the way out."""
    gap, normal, point = separation(shapes, a, b, enough, 1e-4)
    grown = a.radius + b.radius
    if gap + grown > 0.0:
        return gap, normal, point
    for k in range(12):
        axis = scale(1.0 - 2.0 * (k % 2), transpose(mat((a if k < 6 else b).rotation))[k // 2 % 3])
        along = dot(axis, sub(support(shapes, a, scale(-1.0, axis)), support(shapes, b, axis)))
        if along - grown > gap:
            gap, normal = along - grown, axis
    for _ in range(4):  # Lifted just clear, the nearest points show a better way out.
        lift = 1e-3 - 1.1 * (gap + grown)
        clear, direction, point = _cores(shapes, a, b, scale(lift, normal), math.inf, 1e-4)
        along = clear - lift * dot(normal, direction) - grown
        if along < gap + 1e-6:
            break
        gap, normal = along, direction
    return gap, normal, sub(point, scale(a.radius, normal))
