"""This module estimates the inertias that a URDF lacks, so that its arm can be simulated."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.geometry.links import pieces_of
from arm_control.geometry.solids.convex import CYLINDER, Piece
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import transform_points
from arm_control.model.description import MOVABLE, Description, Link

# A shape is filled with a grid of this many points along each edge.
_GRID = 20
# A link's radius is taken to be this share of the arm's length.
_THICKNESS = 0.035
# A robot's link, taken as solid, has about this density, in kg/m³.
_DENSITY = 1500.0


def with_guessed_inertias(description: Description) -> Description:
    """Return a description with an estimate for each link that has no inertia.

    A link's collision shapes are filled at an even density. A link with only a mass, as rounding
    may leave it, is taken as a ball. The result's ``guessed`` names the links that changed.
    """
    links = {name: _guess(link) for name, link in description.links.items()}
    moved = [joint for joint in description.joints if joint.kind in MOVABLE]
    weighed = any(link.mass for link in description.links.values())
    for joint in () if weighed else moved:  # A file of bare joints is taken for an arm of rods.
        if not links[joint.child].mass:
            links[joint.child] = _rod(links[joint.child], description)
    guessed = tuple(name for name, link in links.items() if link is not description.links[name])
    return replace(description, links=links, guessed=guessed)


def _rod(link: Link, description: Description) -> Link:
    """Return a link as a rod from its origin to the farthest joint that it carries.

    The rod is as thick as the links of such arms are.
    """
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
    """Return a link with an estimated inertia, or the same object if it needs or allows none."""
    if link.inertia.any():
        return link
    points = [np.zeros((0, 3))]
    volumes = [np.zeros(0)]
    for shape in link.collisions:
        # A lost mesh is warned of elsewhere.
        with suppress(ArmControlError):
            for piece in pieces_of(link.name, 0, np.eye(4), shape)[0]:
                inside, volume = _filled(piece)
                points.append(inside)
                volumes.append(np.full(len(inside), volume))
    cloud = np.vstack(points)
    weights = np.concatenate(volumes)
    if weights.sum() > 0:
        mass = link.mass or _DENSITY * weights.sum()
        centre = np.average(cloud, 0, weights)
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
    """Return the points of a grid that are inside a piece, and the volume that each stands for."""
    from scipy.spatial import Delaunay

    half = piece.half + piece.radius
    ticks = (np.arange(_GRID) + 0.5) * 2 / _GRID - 1
    points = np.stack(np.meshgrid(ticks, ticks, ticks), axis=-1).reshape(-1, 3) * half
    if piece.corners is not None:
        inside = Delaunay(piece.corners, qhull_options="QJ").find_simplex(points) >= 0
    elif piece.kind == CYLINDER:
        inside = np.hypot(*points.T[:2]) <= half[0]
    else:
        inside = np.linalg.norm(np.maximum(np.abs(points) - piece.half, 0), axis=1) <= piece.radius
    cell_volume = float(np.prod(2 * half / _GRID))
    return transform_points(piece.pose, points[inside]), cell_volume
