"""Inertias for links whose file gives none, where the arm could not be simulated without."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.geometry.links import pieces_of
from arm_control.geometry.solids.convex import CYLINDER, Piece
from arm_control.maths.arrays import Array
from arm_control.model.description import MOVABLE, Description, Link

_GRID = 20
_THICKNESS = 0.035  # of the arm's length: the radius of a link
_DENSITY = 1500.0  # kg/m³: about that of a robot's link, taken as solid


def with_guessed_inertias(description: Description) -> Description:
    """Fill each link's shapes evenly. One with only a mass, as rounding leaves it, is a ball."""
    links = {name: _guess(link) for name, link in description.links.items()}
    moved = [joint for joint in description.joints if joint.kind in MOVABLE]
    weighed = any(link.mass for link in description.links.values())
    for joint in () if weighed else moved:  # A file of bare joints is taken for an arm of rods.
        if not links[joint.child].mass:
            links[joint.child] = _rod(links[joint.child], description)
    guessed = tuple(name for name, link in links.items() if link is not description.links[name])
    return replace(description, links=links, guessed=guessed)


def _rod(link: Link, description: Description) -> Link:
    """From the link's origin to the farthest joint that it carries, as thick as such arms are."""
    ends = [joint.origin[:3, 3] for joint in description.joints if joint.parent == link.name]
    end = max([np.zeros(3), *ends], key=np.linalg.norm)
    size = sum(np.linalg.norm(joint.origin[:3, 3]) for joint in description.joints)
    radius = _THICKNESS * (float(size) or 1.0)
    mass = _DENSITY * math.pi * radius**2 * (float(np.linalg.norm(end)) + 2 * radius)
    across = (end @ end * np.eye(3) - np.outer(end, end)) / 12
    return replace(
        link, mass=mass, centre=end / 2, inertia=mass * (across + radius**2 / 2 * np.eye(3))
    )


def _guess(link: Link) -> Link:
    if link.inertia.any():
        return link
    points, volumes = [np.zeros((0, 3))], [np.zeros(0)]
    for shape in link.collisions:
        with suppress(ArmControlError):  # That the mesh is lost is warned of elsewhere.
            for piece in pieces_of(link.name, 0, np.eye(4), shape)[0]:
                inside, volume = _filled(piece)
                points.append(inside)
                volumes.append(np.full(len(inside), volume))
    cloud, weights = np.vstack(points), np.concatenate(volumes)
    if weights.sum() > 0:
        mass, centre = link.mass or _DENSITY * weights.sum(), np.average(cloud, 0, weights)
        spread = mass * np.cov(cloud.T, aweights=weights, ddof=0)
        inertia = np.trace(spread) * np.eye(3) - spread
        return replace(
            link, mass=mass, centre=link.centre if link.mass else centre, inertia=inertia
        )
    if link.mass:
        radius = (link.mass / _DENSITY / (4 / 3 * math.pi)) ** (1 / 3)
        return replace(link, inertia=0.4 * link.mass * radius**2 * np.eye(3))
    return link


def _filled(piece: Piece) -> tuple[Array, float]:
    """The points of a grid that are inside a piece, and the volume that each stands for."""
    from scipy.spatial import Delaunay

    half, ticks = piece.half + piece.radius, (np.arange(_GRID) + 0.5) * 2 / _GRID - 1
    points = np.stack(np.meshgrid(ticks, ticks, ticks), axis=-1).reshape(-1, 3) * half
    if piece.corners is not None:
        inside = Delaunay(piece.corners, qhull_options="QJ").find_simplex(points) >= 0
    elif piece.kind == CYLINDER:
        inside = np.hypot(*points.T[:2]) <= half[0]
    else:
        inside = np.linalg.norm(np.maximum(np.abs(points) - piece.half, 0), axis=1) <= piece.radius
    return points[inside] @ piece.pose[:3, :3].T + piece.pose[:3, 3], float(
        np.prod(2 * half / _GRID)
    )
