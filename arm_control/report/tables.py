"""The formatting of results as text tables and as CSV."""

import csv
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from tabulate import tabulate

from arm_control.files import read_lines
from arm_control.model.robot import Robot

if TYPE_CHECKING:  # The controller node uses this module, and must not load PyBullet.
    from arm_control.sim.run import Run

PLOT_TYPES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
"""The endings of the files that a figure can be written to."""


def printable(text: object) -> str:
    """Escape unprintable characters, so that a name from a file cannot control the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def aligned(rows: Sequence[Sequence[object]], left: int = 1) -> str:
    """Return rows as a text table: the first ``left`` columns flush left, and the rest right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    sides = ["left" if i < left else "right" for i in range(len(cells[0]))]
    return tabulate(cells, tablefmt="plain", colalign=sides, disable_numparse=True)


def inspection_text(summary: dict[str, Any]) -> str:
    """Return the text that ``arm_control inspect`` prints for a summary of a robot."""
    limits = ("lower", "upper", "effort", "speed", "acceleration", "jerk")
    columns = tuple(
        k for k in ("name", "type", *limits, "damping", "home") if k in summary["joints"][0]
    )
    joints = [[_cell(joint[column]) for column in columns] for joint in summary["joints"]]
    held = ", ".join(f"{name} at {value:g}" for name, value in summary["held_joints"].items())
    groups = summary.get("groups", {"": summary})
    tips = " and ".join(group["tip"] for group in groups.values())
    facts = [
        ("Robot", summary["name"]),
        ("Chain", f"{summary['root']} to {tips}, {len(joints)} joints"),
        ("Mass", f"{summary['mass']:.4g} kg, of which {summary['moving_mass']:.4g} kg moves"),
        ("Reach", f"about {summary['reach']:.2f} m"),
        *(fact for name, group in groups.items() for fact in _tip_facts(name, group)),
        ("Gripper", _gripper_text(summary.get("gripper")) if len(groups) == 1 else "any are held"),
        ("Tip candidates", ", ".join(summary["tip_candidates"])),
        ("Held joints", held or "none"),
    ]
    for name, mimic in summary.get("mimic_joints", {}).items():
        facts.append(
            ("Mimic joint", f"{name} = " + "{multiplier:g} × {joint} + {offset:g}".format(**mimic))
        )
    if any(joint.get("soft_limits") for joint in summary["joints"]):
        columns = (*columns, "soft lower", "soft upper")
        for row, joint in zip(joints, summary["joints"], strict=True):
            row += map(_cell, joint["soft_limits"] or (None, None))
    suspect = [f"Suspect: {printable(line)}" for line in summary["suspect"]] or ["Nothing suspect."]
    shapes = [_shapes_text(summary["shapes"])] if "shapes" in summary else []
    return "\n\n".join(
        [aligned(facts, 2), aligned([columns, *joints], 2), *shapes, "\n".join(suspect)]
    )


def _tip_facts(name: str, group: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the rows about one tip. They begin with its group, if that has a name."""
    axes = ", ".join(f"{k} along {point_text(v)}" for k, v in group["tip_axes_at_home"].items())
    facts = [
        ("Tip at home", point_text(group["tip_at_home"])),
        ("Its axes there", axes),
        ("As a quaternion", point_text(group["tip_orientation_at_home"])),
    ]
    return [(f"Group {name}", ", ".join(group["joint_names"])), *facts] if name else facts


def _shapes_text(shapes: dict[str, Any]) -> str:
    if shapes["source"] != "collision":
        return f"No collision shapes: its {shapes['source']} is kept from a scene alone."
    rows = [
        [
            name,
            link["pieces"],
            f"{link['excess'] * 1e3:.1f}",
            sum(name in pair for pair in shapes["pairs"]),
        ]
        for name, link in shapes["links"].items()
    ]
    pairs = f"{len(shapes['pairs'])} pairs of links are checked, chosen by {shapes['pairs_from']}."
    table = aligned([["link", "convex pieces", "oversize (mm)", "pairs"], *rows])
    return f"{table}\n{pairs} At home {printable(shapes['nearest_at_home'])}."


def point_text(point: Sequence[float]) -> str:
    """Return a point, a quaternion or joint positions in brackets, each to three decimals."""
    return "[" + ", ".join(f"{round(value, 3) + 0.0:.3f}" for value in point) + "]"


def effort_units(robot: Robot) -> list[str]:
    """Return the unit of each joint's effort: N if it is prismatic, and otherwise N·m."""
    return ["N" if joint.kind == "prismatic" else "N·m" for joint in robot.joints]


def is_run_csv(path: Path) -> bool:
    """Return whether a file has the headings of `write_csv`, and so holds a simulated run."""
    headings = next(read_lines(path, sys.maxsize), "") if path.is_file() else ""
    return headings.startswith("t [s],") and headings.endswith(",tip_z [m]")


def write_csv(run: "Run", path: Path) -> None:
    """Write a run as a CSV, with a row for each control step and the units in the headings.

    The columns are the time, the joints' positions, velocities and efforts, and the tip's position.
    """
    # Each heading starts with our own prefix, so no joint name can be taken for a formula.
    joints = run.robot.joints
    lengths = ["m" if joint.kind == "prismatic" else "rad" for joint in joints]
    efforts = [unit.replace("·", " ") for unit in effort_units(run.robot)]
    header = ["t [s]"]
    for prefix, units in (("q", lengths), ("dq", [f"{u}/s" for u in lengths]), ("u", efforts)):
        header += [f"{prefix}_{j.name} [{unit}]" for j, unit in zip(joints, units, strict=True)]
    header += [f"tip_{axis} [m]" for axis in "xyz"]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        rows = np.column_stack([run.t.round(9), run.q, run.dq, run.u, run.tip])
        writer.writerows(row.tolist() for row in rows)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value + 0.0:.4g}"
    return "-" if value is None else str(value)


def _gripper_text(gripper: dict[str, Any] | None) -> str:
    if not gripper:
        return "none"
    return f"{printable(', '.join(gripper['joints']))}, which opens to {gripper['widest']:.3f} m"
