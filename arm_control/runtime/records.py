"""What passes between a script and the executive, and what the executive needs around it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

from arm_control.control.controller import Controller
from arm_control.control.reference.task import Task
from arm_control.control.status import Status
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Hand, Obstacle, Scene
from arm_control.maths.arrays import Array


@dataclass(eq=False)
class Ticket:
    """One call, and how it has ended. Nobody else's outcome is ever written to it."""

    call: str
    arguments: dict[str, Any]
    done: bool = False
    result: Any = None
    error: ArmControlError | None = None


class Snapshot(NamedTuple):
    """The arm at one moment."""

    t: float
    q: Array
    aim: Array
    """Where a move would begin: the last goal, if the arm is about there."""
    wrench: Array
    status: Status
    scene: Scene
    poses: dict[int, Array]
    """Where loose objects are by now, by their identity."""


class Edits(NamedTuple):
    """What jobs have changed of the scene that settings and markers give."""

    added: Mapping[str, Obstacle] = MappingProxyType({})
    removed: frozenset[str] = frozenset()
    hand: Hand | None = None

    def applied_to(self, scene: Scene) -> Scene:
        """Return the whole scene. What is added takes the place of anything of its name."""
        if not (self.added or self.removed or self.hand):
            return scene
        kept = [o for o in scene if o.name not in self.removed and o.name not in self.added]
        return Scene([*kept, *self.added.values()], hand=self.hand)

    def adding(self, *obstacles: Obstacle) -> "Edits":
        """Return them with more obstacles, which have names."""
        return self._replace(added={**self.added, **{o.name: o for o in obstacles}})

    def removing(self, name: str) -> "Edits":
        """Return them without an obstacle, which the gripper then no longer holds."""
        hand = Hand(self.hand.width) if self.hand and self.hand.held == name else self.hand
        added = {k: o for k, o in self.added.items() if k != name}
        return Edits(added, self.removed | {name}, hand)


class Fingers(Protocol):
    """A gripper's drive. Nothing here blocks."""

    @property
    def blind(self) -> bool:
        """Whether the width is measured only at the end of a `grip`."""

    @property
    def width(self) -> float | None:
        """The last that is known, m."""

    @property
    def moving(self) -> bool:
        """Whether the last `grip` is still under way."""

    def grip(self, width: float, force: float) -> None:
        """Go to a width, or as far as a force, N, takes them."""


class Host(Protocol):
    """What runs the controller. All is called on the thread of its loop."""

    @property
    def controller(self) -> Controller:
        """The one that drives the arm now."""

    @property
    def fingers(self) -> Fingers | None:
        """None if there is no gripper to drive."""

    @property
    def hindrance(self) -> str:
        """Why the arm cannot be driven now; empty if it can."""

    def give(self, task: Task) -> Task | None:
        """Have the controller take a task."""

    def halt(self) -> None:
        """Have it brake."""

    def edit(self, edits: Edits, then: Callable[[ArmControlError | None], None]) -> None:
        """Have it take the scene with these edits, now or soon, and ``then`` say so."""

    def poses(self) -> dict[int, Array]:
        """Return where a simulator has the loose objects, by their identity."""
