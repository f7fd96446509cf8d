"""The report on a calibration, as text and as a figure."""

from typing import TYPE_CHECKING

import numpy as np

from arm_control.model.calibration.file import DRIVE_FIELDS
from arm_control.model.calibration.fit import Fit
from arm_control.model.robot import Robot
from arm_control.report.tables import aligned, effort_units, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The length of the log that the figure shows, in s.
_SHOWN = 30.0


def fit_text(robot: Robot, fit: Fit) -> str:
    """Return a table of each joint's drive and errors, and what the log did not determine."""
    header = [
        "Joint",
        "Rotor",
        "Viscous",
        "Coulomb",
        "Offset",
        "Effort",
        "Error: URDF",
        "calibrated",
    ]
    rows = [
        [
            name,
            *(
                f"{round(x, 4):.3g}"
                for x in (*(fit.joints[name][k] for k in DRIVE_FIELDS), *errors)
            ),
        ]
        for name, errors in zip(robot.joint_names, fit.errors.T, strict=True)
    ]
    lines = [
        aligned([header, *rows]),
        "SI units. Efforts and errors are RMS, on the fifth of the log left out of the fit.",
    ]
    if fit.undetermined:
        lines += ["", "Not determined one by one, and so kept near the URDF's:"]
        lines += [f"  {printable(line)}" for line in fit.undetermined]
    return "\n".join(lines)


def fit_figure(robot: Robot, fit: Fit) -> "Figure":
    """Return a figure of each joint's measured effort, beside the URDF's and the calibration's."""
    from arm_control.report.plots import new_figure, plain

    figure, panels = new_figure(robot.n, 1, 0.8 + 1.25 * robot.n, sharex=True, squeeze=False)
    centre = fit.t[fit.left_out][fit.left_out.sum() // 2]
    shown = np.abs(fit.t - centre) <= _SHOWN / 2
    t = fit.t[shown] - fit.t[0]
    styles = ("measured", "0.25", 2.2), ("URDF", "C3", 1.0), ("calibrated", "C9", 1.1)
    for i, (panel, unit) in enumerate(zip(panels[:, 0], effort_units(robot), strict=True)):
        for efforts, (label, colour, width) in zip(fit.efforts, styles, strict=True):
            panel.plot(t, efforts[shown, i], color=colour, linewidth=width, label=label)
        band = {"color": "gold", "alpha": 0.2, "linewidth": 0, "label": "left out of the fit"}
        panel.fill_between(
            t, 0, 1, fit.left_out[shown], transform=panel.get_xaxis_transform(), **band
        )
        before, after = fit.errors[1:, i]
        title = f"{plain(robot.joint_names[i])}: error {before:.3g} → {after:.3g} {unit}"
        panel.set_title(title, fontsize=9, loc="left")
        panel.set(ylabel=unit, xlim=(t[0], t[-1]))
    panels[-1, 0].set_xlabel("time (s)")
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=4, frameon=False
    )
    return figure
