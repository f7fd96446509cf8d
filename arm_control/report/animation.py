"""A run as a GIF, rendered without a display."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from arm_control.maths.arrays import Array
from arm_control.sim.run import Run
from arm_control.sim.scene import Camera

_WIDTH, _HEIGHT, _OVERSAMPLING = 480, 360, 2
_FRAME_TIME, _MOST_FRAMES, _TRAIL_TIME = 0.04, 300, 1.5


def write_gif(run: Run, targets: Array, path: Path) -> None:
    """Show the arm, the tip's trail and the target, which is one point or one for each step."""
    targets, scale = np.broadcast_to(targets, run.tip.shape), _OVERSAMPLING
    period = max(_FRAME_TIME, run.t[-1] / _MOST_FRAMES)
    steps = np.unique(np.searchsorted(run.t, np.arange(0, run.t[-1] + 1e-12, period) - 1e-9))
    # Frames in which nothing moves are shown for longer, and not rendered again.
    scene = np.round(np.hstack([run.q, targets])[steps] / 1e-3)
    steps = steps[np.insert(np.diff(scene, axis=0).any(axis=1), 0, True)]
    near = np.linalg.norm(targets[steps] - run.tip[steps], axis=1) < 2 * run.robot.survey.reach
    camera = Camera(run.robot, run.q[steps], targets[steps][near], _WIDTH * scale, _HEIGHT * scale)

    frames = []
    for step, pixels in zip(steps, camera.render(run.q[steps], run.scene), strict=True):
        picture = Image.fromarray(pixels)
        pen, first = ImageDraw.Draw(picture), np.searchsorted(run.t, run.t[step] - _TRAIL_TIME)
        trail = camera.pixels(run.tip[first : step + 1])
        pen.line([tuple(point) for point in trail], fill=(242, 128, 26), width=2 * scale)
        centre = np.clip(camera.pixels(targets[step : step + 1])[0], -1e4, 1e4)
        box = [*(centre - 9 * scale), *(centre + 9 * scale)]
        pen.ellipse(box, outline=(60, 210, 110), width=2 * scale)
        frames.append(picture.reduce(scale))

    palette = frames[len(frames) // 2].quantize(128, Image.Quantize.MAXCOVERAGE)
    frames = [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]
    durations = np.diff(run.t[steps], append=run.t[-1] + period) * 1e3
    shown = np.clip(durations.round(), 20, 60_000).astype(int).tolist()
    frames[0].save(path, "GIF", save_all=True, append_images=frames[1:], duration=shown, loop=0)
