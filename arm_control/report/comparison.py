"""Every controller on the same centre-out reaches."""

from dataclasses import dataclass

from tqdm import tqdm

from arm_control.control.registry import controller_from
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ring import ring_from
from arm_control.report.metrics import Metrics, measure, summarise
from arm_control.settings.vocabulary import CONTROLLERS, Settings
from arm_control.sim.run import Run, simulate_settings


@dataclass(frozen=True)
class Comparison:
    """By controller: a run to each target, and their figures together."""

    targets: Array
    runs: dict[str, list[Run]]
    metrics: dict[str, Metrics]


def compare(robot: Robot, settings: Settings) -> Comparison:
    """Run the built-in controllers, and the user's own if ``controller`` names one."""
    targets = ring_from(settings, robot)
    names = dict.fromkeys([*CONTROLLERS, settings.controller])
    controllers = {n: controller_from(settings.changed({"controller": n}), robot) for n in names}
    runs: dict[str, list[Run]] = {name: [] for name in names}
    jobs = [(name, target) for name in names for target in targets]
    for name, target in tqdm(jobs, unit="reach", leave=False, disable=None):
        runs[name].append(simulate_settings(robot, controllers[name], target, settings))
    metrics = {name: summarise(list(map(measure, runs[name], targets))) for name in names}
    return Comparison(targets, runs, metrics)
