"""The start of a task, from which the costs of model-predictive control count."""

from typing import NamedTuple

import numpy as np

from arm_control.control.records import Estimate
from arm_control.control.reference.generator import ReferenceGenerator
from arm_control.maths.arrays import Array
from arm_control.planning.costs.cost import Cost


class Start(NamedTuple):
    """How a task began. A solver tells one start from the next by its identity."""

    t: float
    """The time at which the costs' clock read zero, in s."""
    states: list[Array]
    """For each cost, the joint positions and velocities that it takes as its start, each (2, n)."""


class Starts:
    """The keeper of the present `Start`. A stream or a function of time counts as one task.

    A lasting cost keeps its first start through all later tasks. What each task leaves of an error
    would otherwise become the next one's aim, and so add up.
    """

    def __init__(self, costs: tuple[Cost, ...]) -> None:
        self._costs = costs
        self.clear()

    def clear(self) -> None:
        """Have every cost start from wherever the arm is next found."""
        self.present: Start | None = None
        self._source: object = None  # The task, or the identity of the function that gives tasks.
        self._known: list[Array | None] = [None] * len(self._costs)

    def take_over(self, other: "Starts") -> None:
        """Keep another's clock, and the start of each cost that it has too."""
        known = dict(zip(map(id, other._costs), other._known, strict=True))
        self._known = [known.get(id(cost)) for cost in self._costs]
        self._source = other._source
        self.present = other.present and Start(other.present.t, [])

    def update(self, estimate: Estimate, reference: ReferenceGenerator) -> bool:
        """Bring ``present`` up to date, and return whether it has changed."""
        t, schedule, motion = estimate.t, reference.schedule, reference.motion
        if self.present and t < self.present.t:  # Time has run backwards, so this is another run.
            self.clear()
        present = self.present
        source = id(schedule.function) if schedule else reference.task
        goes_on = source in (None, self._source) or (not schedule and motion and motion.sampled)
        self._source = source
        if goes_on and present and len(present.states) == len(self._costs):
            return False
        now = np.array([estimate.q, estimate.dq])
        states = [
            known if known is not None and (goes_on or cost._lasting) else now
            for cost, known in zip(self._costs, self._known, strict=True)
        ]
        self._known = [*states]
        self.present = Start(present.t if goes_on and present else t, states)
        return True
