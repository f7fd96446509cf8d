"""This module finds a gripper's stroke: which two pads close on each other, and between where.

Each pair of fingers is swept through its joints' travel. Wherever the pads' gap grows steadily from
a least value, there is a possible stroke. The gripper's is the one that opens widest and meets
farthest from the wrist, which sets the fingers apart from a linkage's struts.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.geometry.jaws import Jaws, Travel
from arm_control.geometry.opposing import inner_pad, levelled, pad_of_hand
from arm_control.geometry.pads import Finger, Mechanism
from arm_control.geometry.solids.hulls import scattered
from arm_control.geometry.world import SKIN
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import transform_points

# No finger turns by more than half a turn, or slides by a metre. Wider limits are placeholders.
LONGEST_TURN = 1.01 * math.pi
LONGEST_SLIDE = 1.0
# A sweep has this many samples, so that a full turn is seen every 7.5 degrees.
_SAMPLES = 49
# An end of the stroke is narrowed down in this many rounds, each to a quarter: to 0.01 mm in all.
_ROUNDS = 6


def find_stroke(mechanism: Mechanism) -> tuple[Jaws, list[Finger]]:
    """Return the gripper's jaws, whose travel is from closed to open, and the hand's fingers.

    Raises:
        ArmControlError: No two pads close on each other. The message says why.
    """
    shaped = list[str]()
    for roots in mechanism.levels():
        hand = mechanism.beside(roots)
        fingers = [finger for joint in roots if (finger := mechanism.finger(joint))]
        shaped += [finger.joint.name for finger in fingers]
        found = list(_of_two_fingers(mechanism, fingers)) or list(
            _of_single_jaws(mechanism, fingers, hand)
        )
        if found:
            return _with_other_fingers(max(found, key=_merit), fingers), fingers
    if not mechanism.drives:
        last = mechanism.robot.chain[-1]
        cure = f"; if joint {last.name!r} moves a finger, give tip:={last.parent}"
        raise ArmControlError(
            "there is no gripper: the URDF has no movable joint beyond the arm"
            + (cure if len(mechanism.robot.chain) > 1 else "")
        )
    if not shaped:
        leaders = sorted({leader.name for leader, _, _ in mechanism.drives.values()})
        raise ArmControlError(
            "the gripper's stroke cannot be found: no link that "
            f"{_listed(leaders)} moves has a shape that can be read; give each "
            "finger a <collision>"
        )
    raise ArmControlError(
        f"the gripper's stroke cannot be found: moving {_listed(shaped)} closes no finger on "
        "another, or on the hand; check the fingers' axes, limits, <mimic> tags and shapes"
    )


def _listed(names: Sequence[str]) -> str:
    return " or ".join(map(repr, names))


def _merit(jaws: Jaws) -> float:
    """Return how far jaws open, times how far from the wrist they meet."""
    return (jaws.gap(1) - jaws.gap(0)) * float(np.linalg.norm(jaws.centres(0).mean(axis=0)))


def _travel(mechanism: Mechanism, finger: Finger) -> Travel:
    """Return the travel of the joint that drives a finger's first one.

    Within placeholders it is a full turn of the finger, or its palm's breadth each way.
    """
    joint = finger.joint
    leader, multiplier, offset = mechanism.drives[joint.name]
    slides = joint.kind == "prismatic"
    longest = LONGEST_SLIDE if slides else LONGEST_TURN
    if not multiplier:
        return Travel(leader.held_position, leader.held_position, True)
    if abs(multiplier) * (leader.upper - leader.lower) < longest:
        return Travel(leader.lower, leader.upper, True)
    stated = joint.upper - joint.lower < longest
    reach = finger.breadth if slides else math.pi
    ends = (joint.lower, joint.upper) if stated else joint.held_position + np.array([-reach, reach])
    low, high = sorted((end - offset) / multiplier for end in ends)
    return Travel(max(low, leader.lower), min(high, leader.upper), stated)


def _reversed(travel: Travel) -> Travel:
    return Travel(travel.last, travel.first, travel.stated)


def _of_two_fingers(mechanism: Mechanism, fingers: list[Finger]) -> Iterator[Jaws]:
    """Yield the stroke of each pair of fingers that has one."""
    for pair in itertools.combinations(fingers, 2):
        names = [mechanism.leader(finger.joint).name for finger in pair]
        first, second = (_travel(mechanism, finger) for finger in pair)
        for other in [first] if names[0] == names[1] else [second, _reversed(second)]:
            jaws = Jaws(mechanism, (pair[0].pad, pair[1].pad), {names[0]: first, names[1]: other})
            yield from _stroke_of(levelled(jaws), pair)


def _of_single_jaws(mechanism: Mechanism, fingers: list[Finger], hand: list[str]) -> Iterator[Jaws]:
    """Yield the stroke of each finger against the hand, whose own finger may be the shorter."""
    for finger in fingers:
        found = list(_of_one_jaw(mechanism, finger, hand))
        if not found and (pad := inner_pad(mechanism, finger)):
            found = list(_of_one_jaw(mechanism, finger._replace(pad=pad), hand))
        yield from found


def _of_one_jaw(mechanism: Mechanism, finger: Finger, hand: list[str]) -> Iterator[Jaws]:
    """Yield the stroke of a finger against the hand, if it has one.

    A wrist joint beyond the tip is no jaw: it carries joints that others drive, or it stays as near
    to the link before it however it turns.
    """
    from scipy.spatial import KDTree  # This module is slow to import.

    leader = mechanism.leader(finger.joint).name
    carried = [
        j for j in mechanism.joints if j.child in finger.links and j.name in mechanism.drives
    ]
    if any(mechanism.leader(joint).name != leader for joint in carried):
        return
    if not len(faces := mechanism.faces(hand)):
        return
    travels = {leader: _travel(mechanism, finger)}
    alone = Jaws(mechanism, (finger.pad, finger.pad), travels)
    shares = np.linspace(0, 1, 4 * _SAMPLES)
    track = np.array([alone.centres(share)[0] for share in shares])
    surface = KDTree(scattered(faces, 20_000, np.random.default_rng(0)))
    distances = np.where(_is_in_front(mechanism, finger, track), surface.query(track)[0], np.inf)
    closed = alone.positions(shares[distances.argmin()])
    strokes = list[Jaws]()
    for _ in range(2):  # The first round finds where the jaw closes, and so where the pad is.
        if not (pad := pad_of_hand(mechanism, finger.pad, closed, faces)):
            return
        strokes = _stroke_of(Jaws(mechanism, (finger.pad, pad), travels), [finger])
        if not strokes:
            return
        closed = strokes[0].positions(0)
    (jaws,) = strokes
    nearest, farthest = surface.query([jaws.centres(share)[0] for share in (0, 1)])[0]
    if jaws.gap(0) < jaws.gap(1) / 2 and nearest < farthest / 2:
        yield jaws


def _is_in_front(mechanism: Mechanism, finger: Finger, points: Array) -> Array:
    """Say which points lie beyond a finger's hinge. One folded back on the arm grips nothing."""
    hinge, axis = mechanism.axis(finger.joint)
    hinge = hinge - (hinge @ axis) * axis
    across = np.linalg.norm(points - (points @ axis)[..., None] * axis, axis=-1)
    return np.asarray((across > np.linalg.norm(hinge)) | (finger.joint.kind == "prismatic"))


def _stroke_of(jaws: Jaws, fingers: Sequence[Finger]) -> list[Jaws]:
    """Return a list of the one stroke of two pads, or an empty list.

    Pads that are swept through each other part again, back to back. Within stated limits that is
    the shorter stroke, and within placeholders it is the farther from the joints' zero.
    """
    shares = np.linspace(0, 1, _SAMPLES)
    gaps = np.array([jaws.gap(share) for share in shares])
    stated = all(travel.stated for travel in jaws.travels.values())
    strokes = []
    for way in (1, -1):
        for first, last in _rises(gaps[::way]):
            along = shares[::way]
            closed = _closed_share(jaws, along[first + 1], along[max(first - 1, 0)])
            stroke = jaws.between(closed, along[last])
            if not stated:
                stroke = _usable_part(stroke, fingers[0])
            if _grips(stroke, fingers):
                strokes.append(stroke)
    return sorted(strokes, key=(lambda s: -_merit(s)) if stated else _distance_from_zero)[:1]


def _rises(gaps: Array) -> Iterator[tuple[int, int]]:
    """Yield the first and last index of each run in which the gap grows by more than `SKIN`."""
    edges = np.flatnonzero(np.diff(np.r_[False, np.diff(gaps) > 0, False]))
    for first, last in edges.reshape(-1, 2):
        if gaps[last] - gaps[first] > SKIN:
            yield first, last


def _closed_share(jaws: Jaws, opened: float, beyond: float) -> float:
    """Return the share at which pads first touch, or are nearest, between two shares."""
    for _ in range(_ROUNDS):
        shares = np.linspace(opened, beyond, 9)
        k = int(np.argmin([jaws.gap(share) for share in shares]))
        opened, beyond = shares[max(k - 1, 0)], shares[min(k + 1, 8)]
    return float(shares[k])


def _usable_part(jaws: Jaws, finger: Finger) -> Jaws:
    """Return a stroke that no limit ends, up to where its pads no longer serve.

    Pads that turn face each other until they are at a right angle. Those that slide stay on the
    ``finger``'s palm.
    """

    def turn(share: float) -> Array:
        first, second = jaws.shifts(share)
        return np.asarray(first[:3, :3].T @ second[:3, :3])

    def serves(share: float) -> bool:
        if finger.joint.kind == "prismatic":
            return jaws.gap(share) <= finger.breadth
        return bool(np.trace(turn(0).T @ turn(share)) >= 1)  # The trace is 1 + 2 cos(angle).

    shares = np.linspace(0, 1, 4 * _SAMPLES)
    return jaws.between(0, max(itertools.takewhile(serves, shares), default=0.0))


def _grips(jaws: Jaws, fingers: Sequence[Finger]) -> bool:
    """Return whether each finger closes towards the other pad, and they meet beyond the hinges."""
    closed, opened = jaws.centres(0), jaws.centres(1)
    apart = opened[0] - opened[1]
    ways = opened - closed
    return bool(
        jaws.gap(1) - jaws.gap(0) > max(SKIN, float(np.linalg.norm(ways[0] - ways[1])) / 2)
        and all(sign * ways[k] @ apart > 0 for k, sign in enumerate((1, -1)[: len(fingers)]))
        and all(_is_in_front(jaws.mechanism, f, closed[k]) for k, f in enumerate(fingers))
    )


def _distance_from_zero(jaws: Jaws) -> float:
    """Return how far a stroke is from the positions at which the URDF holds its joints."""
    held = jaws.mechanism.robot.held_joints
    return sum(
        max(min(first, last) - held[name], held[name] - max(first, last), 0.0)
        for name, (first, last, _) in jaws.travels.items()
    )


def _with_other_fingers(jaws: Jaws, fingers: list[Finger]) -> Jaws:
    """Return jaws that also drive each further finger that reaches their meeting point.

    Such a finger moves by as much as the first, from the end of its travel that is open.
    """
    mechanism = jaws.mechanism
    meeting = jaws.centres(0).mean(axis=0)
    first, last, _ = next(iter(jaws.travels.values()))
    travels = dict(jaws.travels)
    for finger in fingers:
        name = mechanism.leader(finger.joint).name
        low, high, stated = _travel(mechanism, finger)
        if name in travels or not stated:
            continue
        span = min(abs(last - first), high - low)
        for travel in (Travel(low + span, low, True), Travel(high - span, high, True)):
            shifts = (mechanism.shift(finger.pad.link, {name: end}) for end in travel[:2])
            centre = finger.pad.solid.pose[:3, 3]
            closed, opened = (
                np.linalg.norm(transform_points(shift, centre) - meeting) for shift in shifts
            )
            if closed < opened / 2:
                travels[name] = travel
    return Jaws(mechanism, jaws.pads, travels)
