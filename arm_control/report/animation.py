"""The animation of a run as a GIF, which is rendered without a display."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from arm_control.maths.arrays import Array
from arm_control.sim.run import Run
from arm_control.sim.scene import Camera

# The picture's size in pixels. It is rendered larger by a factor, to smooth its edges.
_WIDTH = 480
_HEIGHT = 360
_OVERSAMPLING = 2
# The least time between frames, in s. A long run has more, so as not to pass the most frames.
_FRAME_TIME = 0.04
_MOST_FRAMES = 300
# The time that the tip's trail spans, in s.
_TRAIL_TIME = 1.5


def write_gif(run: Run, targets: Array, path: Path) -> None:
    """Write an animation of the arm, the tip's trail and the target.

    Args:
        run: The run to show.
        targets: The target in the root frame, in m: one point with shape (3,), or one for each step
            with shape (steps, 3).
        path: The file to write.
    """
    targets = np.broadcast_to(targets, run.tip.shape)
    scale = _OVERSAMPLING
    period = max(_FRAME_TIME, run.t[-1] / _MOST_FRAMES)
    steps = np.unique(np.searchsorted(run.t, np.arange(0, run.t[-1] + 1e-12, period) - 1e-9))
    # Frames in which nothing moves are shown for longer, and not rendered again.
    scene = np.round(np.hstack([run.q, targets, run.scene.moves * run.t[:, None]])[steps] / 1e-3)
    steps = steps[np.insert(np.diff(scene, axis=0).any(axis=1), 0, True)]
    near = np.linalg.norm(targets[steps] - run.tip[steps], axis=1) < 2 * run.robot.survey.reach
    camera = Camera(run.robot, run.q[steps], targets[steps][near], _WIDTH * scale, _HEIGHT * scale)

    frames = []
    pictures = camera.render(run.q[steps], run.scene, run.t[steps])
    for step, pixels in zip(steps, pictures, strict=True):
        picture = Image.fromarray(pixels)
        pen = ImageDraw.Draw(picture)
        first = np.searchsorted(run.t, run.t[step] - _TRAIL_TIME)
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
