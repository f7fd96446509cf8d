"""The scene that the controller owns, and the worlds that the worker builds of it."""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Container, Generator, Iterator, Mapping
from types import MappingProxyType
from typing import NamedTuple

from arm_control.control.controller import Controller
from arm_control.control.work import Job, Worker
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import MAX_OBSTACLES, Hand, Obstacle, Scene
from arm_control.geometry.world import World
from arm_control.model.scales import PERSISTENCE
from arm_control.runtime.loop import ControlLoop
from arm_control.runtime.worker import in_one_go

_PATIENCE = 2 * PERSISTENCE  # s for which the arm goes on while a new obstacle is not in force
_WAITING = "waiting for a new obstacle to be guarded"


class Edits(NamedTuple):
    """What scripts have changed of the scene that settings and markers give."""

    added: Mapping[str, Obstacle] = MappingProxyType({})
    removed: frozenset[str] = frozenset()
    hand: Hand | None = None

    def applied_to(self, scene: Scene) -> Scene:
        """Return the whole scene. What is added takes the place of anything of its name."""
        if not (self.added or self.removed or self.hand):
            return scene
        kept = [o for o in scene if o.name not in self.removed and o.name not in self.added]
        return Scene([*kept, *self.added.values()], hand=self.hand, rules=scene.rules)

    def adding(self, *obstacles: Obstacle) -> "Edits":
        """Return the edits with more obstacles, which have names."""
        return self._replace(added={**self.added, **{o.name: o for o in obstacles}})

    def removing(self, name: str) -> "Edits":
        """Return the edits without an obstacle, which the gripper then no longer holds."""
        hand = Hand(self.hand.width) if self.hand and self.hand.held == name else self.hand
        (added := dict(self.added)).pop(name, None)
        return Edits(added, self.removed | {name}, hand)


def free_name(shape: str, taken: Container[str], first: int = 1) -> str:
    """Return a name such as ``box 2`` that is not taken, counting from ``first``."""
    return next(name for k in itertools.count(first) if (name := f"{shape} {k}") not in taken)


class SceneKeeper:
    """Has the worker build a world for each change, and puts it in force. It lives on the loop.

    Each change is an edition. Those that come while a world is being built are built together.
    """

    def __init__(self, loop: ControlLoop, worker: Worker) -> None:
        self._loop, self._worker = loop, worker
        self.base, self.edits = loop.controller.scene, Edits()
        self.edition = self._in_force = 0
        self.on_change: Callable[[], None] = lambda: None
        """It is called when a scene has come into force."""
        self.prepare: Callable[[], None] | None = None
        """What the worker must do before the first obstacle can be guarded, such as compiling."""
        self.unplaced = ""
        """Why the arm must rest, if it has been told of an obstacle that could not be taken."""
        self._wanted: Scene | None = self.base
        self._building: tuple[Job[World | None], Scene, int, Controller] | None = None
        self._switches = deque[tuple[Controller, Callable[[], None]]]()
        self._grown: tuple[int, float] | None = None
        self._refusal, self._swapping = "", False

    @property
    def scene(self) -> Scene:
        """The scene with every change so far, whether or not that is in force."""
        if self._wanted is None:
            self._wanted = self.edits.applied_to(self.base)
        return self._wanted

    def edit(self, edits: Edits, grows: bool = False) -> None:
        """Replace the edits, or raise. ``grows`` says that there is a new obstacle among them."""
        self._change(self.base, edits, grows)

    def rebase(self, base: Scene) -> None:
        """Replace the scene under the edits, or raise."""
        self._change(base, self.edits, bool(base))

    def refuse(self, why: str) -> None:
        """Have the arm rest for an obstacle that could not be taken, until ``why`` is empty.

        It then rests on until the scene that has that obstacle is in force.
        """
        if self.unplaced and not why and not self.has(self.edition):
            self._grown = self.edition, -math.inf
        self.unplaced = why

    def switch(self, controller: Controller, then: Callable[[], None]) -> None:
        """Have another controller take over once it has a world of its own, and ``then`` say so."""
        self._switches.append((controller, then))

    def has(self, edition: int) -> bool:
        """Say whether an edition, or a later one, is in force."""
        return self._in_force >= edition

    def until(self, edition: int) -> Iterator[None]:
        """Yield until an edition is in force. Raise if no world can be built of it."""
        self.tick()
        while not self.has(edition):
            if self._refusal:
                raise ArmControlError(self._refusal)
            yield

    def tick(self) -> None:
        """Put a world that is ready in force, and begin on the next."""
        if self._swapping and self._loop.controller is self._switches[0][0]:
            self._swapping = False
            self._switches.popleft()[1]()
        if not (self._building or self._swapping):
            self._begin()
        if self._building:
            job, scene, edition, controller = self._building
            self._worker.attend(job, 0.0)
            if job.done or job.cancelled:
                self._building = None
            if job.done:
                self._adopt(job, scene, edition, controller)
        slow = self._grown and (self.prepare or time.monotonic() > self._grown[1] + _PATIENCE)
        why = self._refusal or self.unplaced or _WAITING * bool(slow)
        self._loop.controller.reference.pause(why)

    def _change(self, base: Scene, edits: Edits, grows: bool) -> None:
        many = len(base) + len(edits.added) > MAX_OBSTACLES  # Only then can it be refused.
        self._wanted = edits.applied_to(base) if many else None
        self.base, self.edits, self.edition, self._refusal = base, edits, self.edition + 1, ""
        if grows and not self._grown:
            self._grown = self.edition, time.monotonic()

    def _begin(self) -> None:
        controller = self._loop.controller
        if self._switches:
            scene, edition, controller = controller.scene, self._in_force, self._switches[0][0]
        elif self._in_force < self.edition and not self._refusal:
            scene, edition = self.scene, self.edition
        else:
            return
        self._building = (
            self._worker.start(self._built(controller, scene)),
            scene,
            edition,
            controller,
        )

    def _built(self, controller: Controller, scene: Scene) -> Generator[None, None, World | None]:
        if self.prepare and scene:
            self.prepare()
            self.prepare = None
        world = yield from in_one_go(controller.world_for, scene)
        if world and (motion := controller.reference.motion):
            motion.foresee(world)
        return world

    def _adopt(
        self, job: Job[World | None], scene: Scene, edition: int, controller: Controller
    ) -> None:
        try:
            controller.set_scene(scene, job.result())
        except (ArmControlError, MemoryError) as error:
            self._refusal = (
                f"the scene cannot be guarded, so the arm rests until it changes: {error}"
            )
            return
        if controller is not self._loop.controller:
            self._loop.swap(controller)
            self._swapping = True
            return
        self._in_force = edition
        if self._grown and edition >= self._grown[0]:
            self._grown = (self.edition, time.monotonic()) if self.edition > edition else None
        self.on_change()
