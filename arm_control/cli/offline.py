"""The ``simulate``, ``compare`` and ``inspect`` commands, which need no ROS."""

import json
import re
import warnings
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from arm_control.cli.outputs import drafts, inputs_of
from arm_control.control.registry import controller_from
from arm_control.errors import ArmControlError, ArmControlWarning
from arm_control.geometry.scenes.files import scene_from
from arm_control.loading import robot_from
from arm_control.maths.arrays import Array
from arm_control.model.inspection import summarise
from arm_control.planning.ring import ring_from
from arm_control.planning.timing.limits import limits_of
from arm_control.report.metrics import measure
from arm_control.report.spells import Spell, spell_entries, spell_table
from arm_control.report.tables import aligned, inspection_text, point_text, printable, write_csv
from arm_control.report.tasks import Episode, controllers_of, judge, task_entries, task_table
from arm_control.runtime import simulation
from arm_control.runtime.comparing import compare_settings
from arm_control.settings import ways
from arm_control.settings.sources import parse_assignments, resolve
from arm_control.settings.vocabulary import EFFORT
from arm_control.sim.run import Run


def simulate(words: list[str], options: Namespace) -> int:
    """Simulate one reach, and report its metrics."""
    settings = resolve(parse_assignments(words), way=ways.SIMULATE)
    wanted = {"csv": options.csv, "plot": options.plot, "gif": options.gif}
    with drafts(wanted, inputs_of(settings)) as paths:
        robot = robot_from(settings)
        target = np.array(settings.target or ring_from(settings, robot)[7])
        run = simulation.simulate_settings(
            robot, controller_from(settings, robot), target, settings
        )
        if "csv" in paths:
            write_csv(run, paths["csv"])
        present(
            run, target, settings.controller, paths, options.json, (), settings.command_interface
        )
    return 0


def present(
    run: Run,
    target: Array,
    law: str,
    paths: Mapping[str, Path],
    as_json: bool,
    tasks: Sequence[Episode] = (),
    interface: str = EFFORT,
    laws: Sequence[Spell] = (),
) -> None:
    """Print a run's metrics, with a row for each task if there are several, and save pictures.

    Args:
        run: The simulated or recorded run.
        target: The tip's target in the root frame, in m, with shape (3,).
        law: The controller's name, for when the tasks name none.
        paths: The files to write, under the keys ``plot`` and ``gif``. Either may be absent.
        as_json: Whether to print JSON in place of a table.
        tasks: The tasks of a recording.
        interface: The kind of command that the drives took, as in ``command_interface``.
        laws: The stretches of a recording under each law, if the law was switched.
    """
    switched = " and ".join(dict.fromkeys(each.controller for each in laws))
    law = printable(switched or controllers_of(tasks)) or law
    robot = run.robot
    status = run.status
    under = law and f" under {law}"
    if interface != EFFORT:
        under += f" on {interface} drives"
    title = f"{printable(robot.name)}{under} to {point_text(target.tolist())}"
    if "plot" in paths:
        from arm_control.report.plots import run_figure

        switches = [(each.start, each.controller) for each in laws]
        run_figure(run, target, title, switches).savefig(paths["plot"])
    if "gif" in paths:
        from arm_control.report.animation import write_gif

        write_gif(run, target, paths["gif"])
    figures = judge(run, tasks)
    metrics = figures[-1] if len(tasks) > 1 else measure(run, target)
    if as_json:
        about = {"robot": robot.name, "controller": law, "target": target.tolist()}
        about["command_interface"] = interface
        ending = {"state": status.state, "message": status.message}
        rows = {"tasks": task_entries(tasks, figures)} if tasks else {}
        rows |= {"controllers": spell_entries(run, laws)} if laws else {}
        print(json.dumps({**about, **ending, **asdict(metrics), **rows}))
    elif len(tasks) > 1 or any(task.stream for task in tasks):
        print(f"{printable(robot.name)}{under}\n\n{task_table(tasks, figures)}")
    else:
        state = "not reached" if status.state == "moving" else status.state
        print(printable(f"{title}: {state}" + (f" ({status.message})" if status.message else "")))
        print(aligned(list(metrics.shown().items())))
    if laws and not as_json:
        print(f"\n{spell_table(run, laws)}")


def compare(words: list[str], options: Namespace) -> int:
    """Simulate the same reaches under several laws, and print a table of their metrics."""
    laws = _each_given(words, "controller", r"[^\s,\[\]'\"]+")
    points = _each_given(words, "target", r"\[[^\[\]]*\]")
    lists = {"controller": laws, "target": points}
    given = {k: v for k, v in parse_assignments(words).items() if not lists.get(k.lower())}
    settings = resolve(given, way=ways.COMPARE)
    targets = [np.array(resolve({"target": p}).target) for p in points] if points else None
    with drafts({"plot": options.plot}, inputs_of(settings)) as paths:
        robot = robot_from(settings)
        result = compare_settings(robot, settings, laws, targets)
        if paths:
            result.plot(paths["plot"])

    if options.json:
        figures = {name: asdict(metrics) for name, metrics in result.metrics.items()}
        print(
            json.dumps(
                {"robot": robot.name, "targets": result.targets.tolist(), "controllers": figures}
            )
        )
    else:
        print(result)
    return 0


def _each_given(words: list[str], name: str, item: str) -> list[str] | None:
    """Return the values of a setting that is given as a list or several times, or else None.

    ``item`` is the pattern of one value in a list.

    Raises:
        ArmControlError: A list has something that is no such value.
    """
    texts = [word.partition(":=")[2] for word in words if word.lower().startswith(f"{name}:=")]
    if len(texts) == 1 and re.fullmatch(item, texts[0].strip()):
        return None
    values = list[str]()
    for text in texts:
        found = re.findall(item, text)
        if found and re.sub(item, "", text).strip(" ,[]'\""):
            raise ArmControlError(f"{name} must be one value or a list of them, got {text!r}")
        values += found or ([text] if text else [])
    return values or None


def inspect(words: list[str], options: Namespace) -> int:
    """Print what was understood of a robot's URDF, and what in it is suspect."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ArmControlWarning)  # The report holds them all.
        settings = resolve(parse_assignments(words), way=ways.INSPECT)
        robot = robot_from(settings, one_tip=False)
        summary = summarise(robot)
        limits = limits_of(robot, settings)
        for i, joint in enumerate(summary["joints"]):
            joint["acceleration"] = limits.acceleration[i]
            joint["jerk"] = limits.jerk[i]
        summary["shapes"] = robot.shapes.summary(scene_from(settings, robot))
        gripper = robot.shapes.gripper
        summary["gripper"] = gripper and {"joints": gripper.joints, "widest": gripper.widest}
        summary["suspect"] += summary["shapes"].pop("suspect")
        if summary["shapes"]["touching_at_home"]:
            summary["suspect"].append(f"at home {summary['shapes']['nearest_at_home']}")
    print(json.dumps(summary) if options.json else inspection_text(summary))
    return 0
