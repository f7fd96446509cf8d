"""What the two ways of running a controller in the script's own process share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

from arm_control.control.controller import Controller
from arm_control.control.reference.task import Task
from arm_control.control.registry import controller_from
from arm_control.errors import ArmControlError, unknown
from arm_control.geometry.scenes.files import scene_from
from arm_control.geometry.scenes.scene import Obstacle, Scene, as_scene
from arm_control.loading import robot_from
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.runtime.executive import Executive
from arm_control.runtime.precompile import SHAPES, compile_kernels, parts_for
from arm_control.runtime.records import Edits, Fingers, Ticket
from arm_control.settings.sources import resolve
from arm_control.settings.vocabulary import AT_START, ControlOptions, Settings

CHANGEABLE = ("controller", *(name for name in ControlOptions.names() if name not in AT_START))


class Backend(ABC):
    """Where an `Arm`'s calls go."""

    robot: Robot
    settings: Settings

    @abstractmethod
    def submit(self, ticket: Ticket) -> None:
        """Have a call begun. This does not wait for it."""

    @abstractmethod
    def finish(self, ticket: Ticket) -> None:
        """Return when it is done, or raise if the arm is lost."""

    @abstractmethod
    def change(self, settings: Settings, names: list[str]) -> None:
        """Have the controller take changed options, or raise and change nothing."""

    @abstractmethod
    def close(self) -> None:
        """Leave the arm, which has been stopped."""

    def poll(self) -> None:  # noqa: B027
        """Take in any news, without waiting."""

    def set(self, options: Mapping[str, Any]) -> None:
        """Check some options, and `change` to them."""
        for name in options.keys() - set(CHANGEABLE):
            raise unknown("option that can change while the arm runs,", name, CHANGEABLE)
        self.change(settings := self.settings.changed(options), list(options))
        self.settings = settings


class Local(Backend):
    """It is the executive's `Host` too."""

    hindrance = ""
    fingers: Fingers | None = None

    def __init__(self, robot: Any, given: Mapping[str, Any], defaults: str) -> None:
        """``robot`` is one, or what `load_robot` takes. So is ``scene`` among the settings."""
        given = {"reference": "smooth", **given}
        scene = (
            None
            if isinstance(given.get("scene"), str | None) or hasattr(given["scene"], "__fspath__")
            else as_scene(given.pop("scene"))
        )
        named = {} if isinstance(robot, Robot) else {"robot": robot}
        self.settings = settings = resolve(given | named, defaults)
        self.robot = robot if isinstance(robot, Robot) else robot_from(settings)
        compile_kernels([*parts_for(settings), *SHAPES, "smooth", "impedance"])
        things = [*(scene or ()), *scene_from(settings, self.robot)]
        self.base = Scene(
            [named_uniquely(o, things[:k]) if o.mass else o for k, o in enumerate(things)]
        )
        self.controller = self._controller(settings, self.base)
        self.executive = Executive(self)

    def give(self, task: Task) -> Task | None:
        """See `Host`."""
        return self.controller.set_target(task)

    def halt(self) -> None:
        """See `Host`."""
        self.controller.stop()

    def edit(self, edits: Edits, then: Callable[[ArmControlError | None], None]) -> None:
        """See `Host`."""
        try:
            self.controller.set_scene(edits.applied_to(self.base))
        except ArmControlError as error:
            return then(error)
        then(None)

    def poses(self) -> dict[int, Array]:
        """See `Host`."""
        return {}

    def swap(self, controller: Controller) -> None:
        """Have another controller take over. This is for the loop's thread."""
        controller.take_over(self.controller)
        self.controller = controller

    def _controller(self, settings: Settings, scene: Scene) -> Controller:
        compile_kernels(parts_for(settings))
        return controller_from(settings, self.robot, scene)


def named_uniquely(obstacle: Obstacle, others: Any) -> Obstacle:
    """Return it as a new thing, with a name if it has none."""
    taken = {other.name for other in others}
    free = (
        name for k in range(len(taken) + 1) if (name := f"{obstacle.shape} {k + 1}") not in taken
    )
    return obstacle.renewed(obstacle.name or next(free))
