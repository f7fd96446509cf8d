"""The comparison of control laws on the same simulated reaches."""

import copy
import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from arm_control.control.controller import Controller
from arm_control.control.registry import (
    controller_class,
    controller_from,
    require_sensor,
    with_law_named,
)
from arm_control.errors import ArmControlError, blaming
from arm_control.geometry.scenes.files import scene_from
from arm_control.geometry.scenes.scene import EMPTY, Scene, as_scene
from arm_control.geometry.tool import tool_of
from arm_control.loading import with_settings_applied
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.tooled import bare_of
from arm_control.planning.ring import ring_from
from arm_control.planning.target import Target, as_target, listed
from arm_control.report.comparison import Comparison
from arm_control.report.metrics import measure, summarise
from arm_control.runtime.simulation import simulate_settings
from arm_control.settings import ways
from arm_control.settings.sources import resolve
from arm_control.settings.vocabulary import CONTROLLERS, Settings
from arm_control.sim.run import Run

Law: TypeAlias = str | type[Controller] | Controller


def compare(
    robot: Robot,
    laws: Iterable[Law] | Mapping[str, Law] | None = None,
    targets: Iterable[Target | ArrayLike] | None = None,
    **settings: Any,
) -> Comparison:
    """Simulate the same reaches under several laws, and measure them.

    Args:
        robot: The robot to simulate.
        laws: Each is a built-in law's name, ``module:Class``, a subclass of `Controller`, or a
            controller, which keeps its own options. A mapping gives each one a label. The default
            is PD, OSC, LQR, iLQR and MPC.
        targets: Points [x, y, z] in m in the root frame, or each a `Target`. The default is a ring
            of eight points. Every reach begins from the same start, with a fresh controller.
        **settings: The settings of every run, such as ``kp``, ``plant``, ``duration`` and
            ``scene``, which may be a `Scene`.

    Returns:
        The `Comparison`, which prints as a table, and has a ``plot`` method.

    Raises:
        ArmControlError: A law, a target or a setting is invalid.
    """
    if not isinstance(robot, Robot):
        raise ArmControlError(f"compare takes a Robot, as load_robot gives, got {robot!r}")
    in_file = isinstance(settings.get("scene"), str | os.PathLike | None)
    own = None if in_file else as_scene(settings.pop("scene"))
    for name, given in (("controller", laws), ("target", targets)):
        if name in settings and given is not None:
            raise ArmControlError(f"{name} would be ignored beside the list; put it in that")
    resolved = resolve(with_law_named(settings), way=ways.COMPARE)
    tool = None if resolved.tool else tool_of(robot)
    robot = with_settings_applied(bare_of(robot), resolved)
    robot = tool.mounted_on(robot) if tool else robot
    scene = None if own is None else Scene(own, resolved.floor, own.hand)
    return compare_settings(robot, resolved, laws, targets, scene)


def compare_settings(
    robot: Robot,
    settings: Settings,
    laws: Iterable[Law] | Mapping[str, Law] | None = None,
    targets: Iterable[Target | ArrayLike] | None = None,
    scene: Scene | None = None,
) -> Comparison:
    """Do as `compare` does, with settings that have been resolved.

    With no ``laws``, the law that the settings name is compared with the usual ones. With no
    ``targets``, the reach is to their ``target`` if they have one.
    """
    if laws is None:
        laws = list(dict.fromkeys([*CONTROLLERS, settings.controller]))
    if targets is None:
        targets = [settings.target] if settings.target else ring_from(settings, robot)
    scene = scene_from(settings, robot) if scene is None else scene
    start = robot.start(settings.initial_positions, scene)
    given = listed(list(targets) if inspect.isgenerator(targets) else targets)
    goals = [as_target(each, robot, start) for each in given]
    makers = {label: _maker(law, robot, settings) for label, law in _labelled(laws).items()}
    if not (goals and makers):
        raise ArmControlError("compare needs at least one law and one target")
    points = np.array([_point_of(goal, robot, start) for goal in goals])
    for label, make in makers.items():  # A bad law is refused before any time is spent.
        with blaming(label):
            require_sensor(make())
    runs: dict[str, list[Run]] = {label: [] for label in makers}
    jobs = [(label, goal) for label in makers for goal in goals]
    for label, goal in tqdm(jobs, unit="reach", leave=False, disable=None):
        controller = makers[label]()
        controller.set_scene(scene or controller.scene)
        runs[label].append(simulate_settings(robot, controller, goal, settings))
    metrics = {label: summarise(list(map(measure, runs[label], points))) for label in runs}
    return Comparison(points, runs, metrics)


def _labelled(laws: Any) -> dict[str, Law]:
    """Return the laws by their labels. A label that is used again gets a number."""
    if isinstance(laws, Mapping):
        return {str(label): law for label, law in laws.items()}
    labelled = dict[str, Law]()
    for law in [laws] if isinstance(laws, str) or not isinstance(laws, Iterable) else laws:
        name = law if isinstance(law, str) else getattr(law, "__name__", type(law).__name__)
        labels = (name, *(f"{name} {number}" for number in range(2, len(labelled) + 2)))
        labelled[next(label for label in labels if label not in labelled)] = law
    return labelled


def _maker(law: Law, robot: Robot, settings: Settings) -> Callable[[], Controller]:
    """Return a function that makes a fresh controller, so that no reach learns from another."""
    if isinstance(law, Controller):
        return partial(copy.deepcopy, law)
    kind = controller_class(law) if isinstance(law, str) else law
    if not (inspect.isclass(kind) and issubclass(kind, Controller)) or inspect.isabstract(kind):
        raise ArmControlError(
            f"a law must be a name, or a Controller that defines effort(), got {law!r}"
        )
    if isinstance(law, str):
        return partial(controller_from, settings.changed({"controller": law}), robot, EMPTY)
    return partial(kind, robot, 1 / settings.rate, settings)


def _point_of(target: Target, robot: Robot, start: Array) -> Array:
    """Return where a target has the tip, in m."""
    if target.position is not None:
        return np.asarray(target.position)
    if target.joints is None:
        raise ArmControlError("a target to compare laws on needs a position or joints")
    return robot.tip_pose(target.joint_positions(robot, start))[:3, 3]
