"""These helpers find the distance between convex solids, by the GJK algorithm.

The algorithm is Gilbert, Johnson and Keerthi's (1988). Every result is the gap along some
direction, so it is never more than the true distance. Lengths are in m, in the root frame.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.solids.convex import BOX, CELLS, CYLINDER, Meshed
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
"""A gap is the distance, the unit normal from the second solid to the first, and the first solid's
nearest point."""
Corner: TypeAlias = tuple[Vec, Vec]  # of the simplex: a point of the difference, and of the first

_TOUCHING = 1e-7  # m


class _Hulls(NamedTuple):
    """This is the smallest record that is `Meshed`, since a call copies all of its arguments."""

    vertices: Records
    neighbours: NDArray[np.int32]


@inline
def _cell(direction: Vec) -> int:
    """Return the index of a direction's cell in a cube map."""
    x, y, z = direction
    face = 0 if abs(x) >= max(abs(y), abs(z)) else 1 if abs(y) >= abs(z) else 2
    major, u, v = (x, y, z) if face == 0 else (y, z, x) if face == 1 else (z, x, y)
    share = 0.499 * CELLS / abs(major)
    if not abs(u * share) + abs(v * share) <= CELLS:  # It is zero, or not finite.
        return 0
    row = int(u * share + CELLS / 2)
    column = int(v * share + CELLS / 2)
    return ((2 * face + (major < 0.0)) * CELLS + row) * CELLS + column


@inline
def support(shapes: Meshed, solid: Records, direction: Vec) -> Vec:
    """Return the support point: the point of a solid's core that is farthest along a direction."""
    R = mat(solid.rotation)
    half = vec(solid.half)
    x, y, z = d = apply(transpose(R), direction)
    if solid.kind == BOX:
        point = math.copysign(half[0], x), math.copysign(half[1], y), math.copysign(half[2], z)
    elif solid.kind == CYLINDER:
        outwards = half[0] / (math.sqrt(x * x + y * y) + 1e-300)
        point = outwards * x, outwards * y, math.copysign(half[2], z)
    else:  # Climb along the hull's edges, from a corner that is known to be near.
        best = shapes.neighbours[solid.seeds + _cell(d)]
        last = -1
        height = dot(d, vec(shapes.vertices[best].at))
        while best != last:
            last = best
            for k in range(shapes.vertices[last].first, shapes.vertices[last].last):
                other = shapes.neighbours[np.uint32(k)]
                higher = dot(d, vec(shapes.vertices[np.uint32(other)].at))
                best = other if higher > height else best
                height = max(higher, height)
        point = vec(shapes.vertices[best].at)
    return add(vec(solid.centre), apply(R, point))


@inline
def _outside(point: Vec, b: Records) -> Vec:
    """Return the vector to a point from the box around a solid, in that solid's axes."""
    x, y, z = apply(transpose(mat(b.rotation)), sub(point, vec(b.centre)))
    return (
        x - min(max(x, -b.half[0]), b.half[0]),
        y - min(max(y, -b.half[1]), b.half[1]),
        z - min(max(z, -b.half[2]), b.half[2]),
    )


@inline
def rough_distance(a: Records, b: Records) -> float:
    """Return a quick lower bound: from the sphere around ``a`` to the box around ``b``."""
    return float(norm(_outside(vec(a.centre), b)) - a.bound - b.radius)


@inline
def _nearest(new: Corner, b: Corner, c: Corner, count: int) -> tuple[Corner, Corner, Corner, int]:
    """Return the point nearest the origin on the faces that a new corner makes with the old ones.

    There are ``count`` old corners. Also return those that the point depends on, and their count.
    """
    a = new[0]
    ab = sub(b[0], new[0])
    ac = sub(c[0], new[0])
    s, t = 0.0, 0.0
    if count == 2:
        normal = cross(ab, ac)
        area = dot(normal, normal)
        if area > 1e-16 * dot(ab, ab) * dot(ac, ac):
            s = dot(cross(ac, a), normal) / area
            t = dot(cross(a, ab), normal) / area
    if not (s > 0.0 and t > 0.0 and s + t <= 1.0):
        s = min(max(-dot(a, ab) / (dot(ab, ab) + 1e-300), 0.0), 1.0) if count else 0.0
        t = min(max(-dot(a, ac) / (dot(ac, ac) + 1e-300), 0.0), 1.0) if count == 2 else 0.0
        on_b = add(a, scale(s, ab))
        on_c = add(a, scale(t, ac))
        s, t = (s, 0.0) if dot(on_b, on_b) <= dot(on_c, on_c) else (0.0, t)
    point = add(a, add(scale(s, ab), scale(t, ac)))
    first = add(new[1], add(scale(s, sub(b[1], new[1])), scale(t, sub(c[1], new[1]))))
    return (point, first), b if s else c, c, int(s > 0.0) + int(t > 0.0)


@routine
def _cores(
    shapes: Meshed, a: Records, b: Records, shift: Vec, wanted: tuple[float, float, float]
) -> Gap:
    """Return the gap between two cores, with the first shifted. It is at most zero if they overlap.

    ``wanted`` is a gap that is enough, a relative tolerance, and a gap that is too little.
    """
    enough, tolerance, too_little = wanted
    v = apply(mat(b.rotation), _outside(add(vec(a.centre), shift), b))
    v = v if dot(v, v) > 0.0 else sub(add(vec(a.centre), shift), vec(b.centre))
    v = v if norm(v) > 0.0 else IDENTITY[2]
    size = math.inf
    gap = -math.inf
    normal = IDENTITY[2]
    witness = vec(a.centre)
    p = q = r = (ZERO, ZERO)
    count = 0
    for _ in range(64):
        direction = scale(1.0 / norm(v), v)
        first = support(shapes, a, scale(-1.0, direction))
        new = sub(add(first, shift), support(shapes, b, direction)), first
        if dot(direction, new[0]) > gap:
            gap = dot(direction, new[0])
            normal = direction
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
        p = new
        q = kept
        r = other
        count = left + 1
        v = best[0]
        witness = best[1]
        size = norm(v)
        if size < max(too_little, _TOUCHING):
            break
    return gap, normal, witness


@inline
def _encloses(a: Vec, b: Vec, c: Vec, d: Vec) -> bool:
    """Return whether the origin is inside a tetrahedron."""
    ab, cd = cross(a, b), cross(c, d)
    w = dot(b, cd)
    x = -dot(a, cd)
    y = dot(ab, d)
    z = -dot(ab, c)
    return min(w, x, y, z) > 0.0 or max(w, x, y, z) < 0.0


@inline
def separation(shapes: Meshed, a: Records, b: Records, enough: float, tolerance: float) -> Gap:
    """Return the `Gap` to a relative tolerance, or any lower bound that is ``enough``.

    The distance is negative if the solids overlap.
    """
    grown = a.radius + b.radius
    hulls = _Hulls(shapes.vertices, shapes.neighbours)
    gap, normal, point = _cores(hulls, a, b, ZERO, (enough + grown, tolerance, 0.0))
    return gap - grown, normal, sub(point, scale(a.radius, normal))


@inline
def is_within(shapes: Meshed, a: Records, b: Records, distance: float) -> bool:
    """Return whether two solids may be nearer than a distance, to a fiftieth of that distance."""
    cores = distance + a.radius + b.radius
    hulls = _Hulls(shapes.vertices, shapes.neighbours)
    return bool(_cores(hulls, a, b, ZERO, (cores, 0.02 * distance / cores, cores))[0] < cores)


@routine
def signed_gap(shapes: Meshed, a: Records, b: Records, enough: float) -> Gap:
    """Return their `separation`, or if they overlap, about the least depth and the way out."""
    gap, normal, point = separation(shapes, a, b, enough, 1e-4)
    grown = a.radius + b.radius
    if gap + grown > 0.0:
        return gap, normal, point
    for k in range(12):
        axis = scale(1.0 - 2.0 * (k % 2), transpose(mat((a if k < 6 else b).rotation))[k // 2 % 3])
        along = dot(axis, sub(support(shapes, a, scale(-1.0, axis)), support(shapes, b, axis)))
        if along - grown > gap:
            gap, normal = along - grown, axis
    hulls = _Hulls(shapes.vertices, shapes.neighbours)
    for _ in range(4):  # Lifted just clear, the nearest points show a better way out.
        lift = 1e-3 - 1.1 * (gap + grown)
        clear, direction, point = _cores(hulls, a, b, scale(lift, normal), (math.inf, 1e-4, 0.0))
        along = clear - lift * dot(normal, direction) - grown
        if along < gap + 1e-6:
            break
        gap, normal = along, direction
    return gap, normal, sub(point, scale(a.radius, normal))
