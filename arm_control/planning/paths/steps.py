"""These routines aim a step of the search so that it gets on in a narrow place.

Random steps seldom do. So a blocked step is bent along what blocks it, and a hand that is hemmed in
backs out along the arm itself, where there must be room.
"""

from arm_control.geometry.queries import place_solid
from arm_control.geometry.solids.distance import separation, support
from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline, routine
from arm_control.maths.linear import factor, solve
from arm_control.maths.spatial import at_point, spatial
from arm_control.maths.vec3 import Vec, add, apply, dot, norm, scale, sub, vec
from arm_control.model.kinematics import jacobian_column, place, pose_of, set_columns
from arm_control.planning.paths.edges import CollisionChecker
from arm_control.planning.paths.samples import obstruction
from arm_control.planning.paths.trees import AIM, HIGH, LOW, SQUARE, WEIGHTS, Trees, uniform

# A bent step aims to pass at this share of the arm's size beyond the clearance.
_BERTH = 0.023
# A step of a retreat moves the tip by this share of the arm's size.
_RETREAT = 0.12
# A retreat aims past each joint in turn with this chance, at one that is nearer to the base.
_FARTHER = 0.75
# A joint within this share of the arm's size from the tip gives no direction.
_AT_TIP = 0.02
# In a retreat, turning the tip and moving the joints cost this much, beside missing its way.
_TURNING = 0.7
_DAMPING = 0.005


@inline
def _clip(trees: Trees, q: Array) -> None:
    for j in range(len(q)):
        q[j] = min(max(q[j], trees.ranges[LOW, j]), trees.ranges[HIGH, j])


@inline
def _deflect(proof: CollisionChecker, trees: Trees, start: Array, end: Array, pair: int) -> bool:
    """Move ``end`` by the least that keeps a pair on their sides of the plane that parts them.

    The plane is that at ``start``. Return false if the pair is on those sides already.
    """
    space = proof.space
    a = space.solids[space.pairs[pair, 0]]
    b = space.solids[space.pairs[pair, 1]]
    proof.sieve.work[0] += 2
    place(space.bodies, start, space.frames)
    place_solid(a, space.frames)
    place_solid(b, space.frames)
    normal = separation(space, a, b, proof.size, 0.05)[1]
    place(space.bodies, end, space.frames)
    place_solid(a, space.frames)
    place_solid(b, space.frames)
    point = support(space, a, scale(-1.0, normal))
    gap = dot(normal, sub(point, support(space, b, normal))) - a.radius - b.radius
    short = proof.sieve.floors[pair] + _BERTH * proof.size - gap
    slopes, weights = proof.q[0], trees.ranges[WEIGHTS]
    slopes.fill(0.0)
    for body, sign in (a.body, 1.0), (b.body, -1.0):
        while body >= 0:
            speed = dot(normal, at_point(spatial(space.frames[body].axis), point))
            slopes[space.bodies[body].driver] += sign * speed
            body = space.bodies[body].parent
    total = 1e-4 * proof.size**2
    for j in range(len(end)):
        total += (slopes[j] / weights[j]) ** 2
    for j in range(len(end)):
        end[j] += short * slopes[j] / (total * weights[j] ** 2)
    _clip(trees, end)
    return bool(short > 0.0)


@routine
def reach(proof: CollisionChecker, trees: Trees, start: Array, end: Array, bends: int) -> bool:
    """Return whether a line's samples are clear, having moved its ``end`` at most so many times."""
    while True:
        pair = obstruction(proof, start, end, trees.spacing[0])
        if pair < 0 or not bends or not _deflect(proof, trees, start, end, pair):
            return pair < 0
        bends -= 1


@inline
def _tip_point(proof: CollisionChecker, trees: Trees, tip: int) -> Vec:
    R, origin = pose_of(proof.space.frames, trees.tips[tip].parent)
    return add(origin, apply(R, vec(trees.tips[tip].offset)))


@inline
def way_back(proof: CollisionChecker, trees: Trees, q: Array, tip: int) -> Vec:
    """Return the direction from a tip to a random one of the joints that carry it, at ``q``."""
    bodies, frames = proof.space.bodies, proof.space.frames
    place(bodies, q, frames)
    point = _tip_point(proof, trees, tip)
    body = trees.tips[tip].parent
    while True:
        way = sub(pose_of(frames, body)[1], point)
        if body < 0 or (norm(way) > _AT_TIP * proof.size and uniform(trees.counts) > _FARTHER):
            return scale(1 / (norm(way) + 1e-300), way)
        body = bodies[body].parent


@inline
def aim_back(proof: CollisionChecker, trees: Trees, q: Array, tip: int, way: Vec) -> None:
    """Fill in the AIM at which a tip has moved from ``q`` in a direction, and hardly turned."""
    bodies, frames = proof.space.bodies, proof.space.frames
    n = len(q)
    aim = trees.ranges[AIM]
    place(bodies, q, frames)
    set_columns(bodies, frames, trees.tips[tip].parent, n)
    point = _tip_point(proof, trees, tip)
    H = trees.ranges[SQUARE : SQUARE + n]
    L = trees.ranges[SQUARE + n :]
    for i in range(n):
        linear, angular = jacobian_column(frames[i], point)
        aim[i] = _RETREAT * dot(linear, way) / proof.size
        for j in range(i + 1):
            other = jacobian_column(frames[j], point)
            moving = dot(linear, other[0]) / proof.size**2
            H[i, j] = H[j, i] = moving + _TURNING * dot(angular, other[1])
        H[i, i] += _DAMPING / bodies[i].unit ** 2
    factor(H, L)
    solve(L, aim)
    for i in range(n):
        aim[i] += q[i]
    _clip(trees, aim)
    proof.sieve.work[0] += 2
