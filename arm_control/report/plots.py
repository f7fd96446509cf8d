"""Matplotlib figures of runs, which need no display. A ``panel`` is a matplotlib ``Axes``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from arm_control.geometry.scenes.outlines import outline
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.report.metrics import Metrics, heading, tip_error
from arm_control.report.tables import effort_units, printable
from arm_control.sim.run import Run


def new_figure(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    """Return a figure that is legible at the width of a README, and its grid of panels.

    ``height`` is in inches, and ``options`` go to matplotlib's ``subplots``.
    """
    figure = Figure(figsize=(10, height), dpi=100, layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for panel in figure.axes:
        _style(panel)
    return figure, axes


def view_plane(spread: Array) -> list[int]:
    """Return the indices, in order, of the two root axes along which ``spread`` is largest."""
    return sorted(np.argsort(-spread.round(6), kind="stable")[:2].tolist())


def skeleton(robot: Robot, q: Array) -> Array:
    """Return the points of the base, the joints and the tip at ``q``, as rows of [x, y, z] in m."""
    links = [*(joint.child for joint in robot.chain), robot.tip]
    return np.array([robot.survey.base, *(robot.link_pose(q, link)[:3, 3] for link in links)])


def draw_scene(panel: Any, run: Run, plane: list[int]) -> None:
    """Draw the obstacles' convex outlines, projected on the two root axes in ``plane``."""
    from scipy.spatial import ConvexHull

    for obstacle in run.scene:
        points = outline(obstacle, run.robot.survey.reach / 2)[0][:, plane]
        corners = points[ConvexHull(points, qhull_options="QJ").vertices]
        panel.fill(*corners.T, color="peru", alpha=0.25, linewidth=0, zorder=0)


def draw_path(panel: Any, run: Run, target: Array | None, adjustable: str = "datalim") -> None:
    """Draw the tip's path over faint poses of the arm, in the plane where they spread most.

    Args:
        panel: The axes to draw in.
        run: The run to show.
        target: A point to mark, in m in the root frame, or None.
        adjustable: What matplotlib adjusts to make the scales equal: ``"datalim"`` or ``"box"``.
    """
    ghosts = 7
    travel = np.cumsum(np.abs(np.diff(run.q, axis=0, prepend=run.q[:1])).sum(axis=1))
    steps = np.searchsorted(travel, np.linspace(0, 0.999 * travel[-1], ghosts))
    poses = [skeleton(run.robot, q) for q in run.q[steps]]
    plane = view_plane(np.ptp(np.vstack(poses), axis=0) + 5 * np.ptp(run.tip, axis=0))
    for pose, alpha in zip(poses, [*np.linspace(0.12, 0.3, ghosts - 1), 0.9], strict=True):
        panel.plot(
            *pose[:, plane].T, "o-", color="slategrey", linewidth=3, markersize=5, alpha=alpha
        )
    draw_scene(panel, run, plane)
    panel.plot(*run.tip[:, plane].T, color="C1", linewidth=2, label="tip")
    if target is not None:
        panel.plot(
            *target[plane], "x", color="C3", markersize=10, markeredgewidth=2, label="target"
        )
    _label_plane(panel, plane, adjustable)


def draw_error(panel: Any, run: Run, target: Array, **style: Any) -> None:
    """Plot the tip's distance from a point against time, in mm on a logarithmic scale."""
    panel.semilogy(run.t, np.maximum(tip_error(run, target) * 1e3, 1e-3), **style)
    panel.set(xlabel="time (s)", ylabel="tip error (mm)")


def draw_efforts(panel: Any, run: Run, legend: bool = True) -> None:
    """Plot each joint's effort against time, with its limits dashed in the same colour."""
    robot = run.robot
    units = effort_units(run.robot)
    lines = [panel.plot(run.t, efforts, linewidth=1.3)[0] for efforts in run.u.T]
    for line, limit in zip(lines, robot.effort_limit, strict=True):
        for level in (-limit, limit) if np.isfinite(limit) else ():
            panel.axhline(level, color=line.get_color(), linestyle="--", linewidth=0.8)
    panel.set(xlabel="time (s)", ylabel=f"effort ({' or '.join(dict.fromkeys(units))})")
    if legend:
        names = [plain(name) for name in robot.joint_names]
        panel.legend(
            lines, names, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )


def run_figure(
    run: Run, target: Array, title: str, laws: Sequence[tuple[float, str]] = ()
) -> Figure:
    """Return a figure of the path, the error and the efforts of one reach to a point.

    ``laws`` has the time, in s, at which each law took over, and its name.
    """
    figure = Figure(figsize=(10, 5), dpi=100, layout="constrained")
    panels = figure.subplot_mosaic([["path", "error"], ["path", "effort"]])
    for panel in panels.values():
        _style(panel)
    figure.suptitle(plain(title))
    draw_path(panels["path"], run, target)
    panels["path"].legend(loc="best", frameon=False)
    draw_error(panels["error"], run, target, color="C1")
    draw_efforts(panels["effort"], run)
    panels["effort"].set_title("dashed: effort limits", fontsize=9, loc="right")
    for start, name in laws:
        for panel in (panels["error"], panels["effort"]):
            panel.axvline(start, color="grey", linestyle=":")
        above = panels["error"].get_xaxis_transform()
        panels["error"].text(start, 1.02, plain(name.split(":")[-1]), transform=above, fontsize=9)
    return figure


def comparison_figure(
    targets: Array, runs_of: Mapping[str, list[Run]], metrics_of: Mapping[str, Metrics]
) -> Figure:
    """Return a figure of each law's paths and tip speeds, above bars of the metrics."""
    names = list(runs_of)
    figure = Figure(figsize=(max(10, 2 * len(names)), 7.2), dpi=100, layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(2.3, 1))[:, 0]
    paths, speeds = top.subplots(
        2, len(names), sharex="row", sharey="row", height_ratios=(3, 2), squeeze=False
    )
    plane = view_plane(np.ptp(np.vstack([targets, runs_of[names[0]][0].tip]), axis=0))
    for i, (name, runs) in enumerate(runs_of.items()):
        for run in runs:
            paths[i].plot(*run.tip[:, plane].T, color=f"C{i}")
            speed = np.linalg.norm(np.diff(run.tip, axis=0), axis=1) / np.diff(run.t)
            speeds[i].plot(run.t[1:], speed, color=f"C{i}", linewidth=0.8)
        paths[i].plot(*targets[:, plane].T, "k.")
        paths[i].set_title(plain(name))
        _label_plane(paths[i], plane, "box")
        settled = [metrics.settling_time or np.inf for metrics in metrics_of.values()]
        end = min(1.3 * max(settled), runs[0].t[-1]) or None
        speeds[i].set(xlabel="time (s)", ylabel="tip speed (m/s)", xlim=(0, end))
    for panel in (*paths[1:], *speeds[1:]):
        panel.set_ylabel("")
    shown = ("settling_time", "straightness", "moving_effort", "peak_torque")
    for panel, metric in zip(bottom.subplots(1, len(shown)), shown, strict=True):
        _bars(panel, names, list(metrics_of.values()), metric)
    for panel in figure.axes:
        _style(panel)
    return figure


def _bars(panel: Any, names: Sequence[str], results: Sequence[Metrics], metric: str) -> None:
    values = [getattr(r, metric) or 0.0 for r in results]
    rows = range(len(names))
    labels = [plain(name.split(":")[-1]) for name in names]
    bars = panel.barh(rows, values, tick_label=labels, color=[f"C{i}" for i in rows])
    panel.bar_label(bars, [r.shown()[heading(metric)] for r in results], padding=2, fontsize=9)
    panel.set(xlabel=heading(metric), xlim=(0, 1.35 * max(values) or 1))
    panel.invert_yaxis()


def _label_plane(panel: Any, plane: list[int], adjustable: str) -> None:
    panel.set(xlabel=f"{'xyz'[plane[0]]} (m)", ylabel=f"{'xyz'[plane[1]]} (m)")
    panel.set_aspect("equal", adjustable)


def _style(panel: Any) -> None:
    panel.grid(alpha=0.25)
    panel.set_axisbelow(True)
    panel.spines[["top", "right"]].set_visible(False)


def plain(text: str) -> str:
    """Escape a name, so that matplotlib does not read it as mathematics."""
    return printable(text).replace("$", r"\$")
