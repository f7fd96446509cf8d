"""Inertias for links whose file gives none, where the arm could not be simulated without."""

import math
from dataclasses import replace

import numpy as np

from arm_control.model.description import Description, Link

_DENSITY = 1500.0  # kg/m³: about that of a robot's link, taken as solid


def with_guessed_inertias(description: Description) -> Description:
    """A link with a mass but no inertia, as rounding leaves a small one, becomes a ball."""
    links = {name: _guess(link) for name, link in description.links.items()}
    guessed = tuple(name for name, link in links.items() if link is not description.links[name])
    return replace(description, links=links, guessed=guessed)


def _guess(link: Link) -> Link:
    if link.mass and not link.inertia.any():
        radius = (link.mass / _DENSITY / (4 / 3 * math.pi)) ** (1 / 3)
        return replace(link, inertia=0.4 * link.mass * radius**2 * np.eye(3))
    return link
