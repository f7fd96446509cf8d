"""An arm is sent out of reach and back, under plain inversion, the threshold and our default."""

from arm_control import Target, load_robot, make_controller, simulate
from arm_control.report.plots import draw_efforts, draw_path, new_figure

robot = load_robot("two_link")
too_far, inside = Target([0.75, 0.0, 0.0]), Target([0.35, 0.0, 0.0])
figure, panels = new_figure(2, 3, height=5.6, sharex="row", sharey="row")

for mode, (above, below) in zip(("plain", "threshold", "smooth"), panels.T, strict=True):
    controller = make_controller("osc", robot, singularity=mode)
    run = simulate(robot, controller, lambda t: too_far if t < 2 else inside, duration=3)
    swing = abs(run.u[501:1000] - run.u[500:999]).sum()
    print(f"{mode:>9}: efforts swing by {swing:.1f} N·m in the last second at the edge")
    draw_path(above, run, too_far.position, adjustable="box")
    draw_efforts(below, run, legend=mode == "smooth")
    above.set_title(f"singularity:={mode}")

figure.savefig("singularity.png")
