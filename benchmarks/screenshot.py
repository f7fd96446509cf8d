"""``python -m benchmarks.screenshot FILE.gif``: the page, as the example carries its cube."""

import io
import re
import sys
from contextlib import closing
from pathlib import Path

from PIL import Image

from benchmarks.browsers import chromium
from benchmarks.rig import Rig

EXAMPLE = Path(__file__).parents[1] / "examples/pick_and_place.py"
_STEP = 0.12  # s of the arm's time between frames
_LIMIT = 1500.0  # s for each process, since a browser with no graphics card is slow
_CLOSE_UP = """() => {
    const {cameraControl, camera, nodeRefFromName} = window.__viserMutable;
    const at = (...xyz) => nodeRefFromName[""].localToWorld(camera.position.clone().set(...xyz));
    cameraControl.setLookAt(...at(2.1, -0.77, 1.1), ...at(0.3, 0, 0.36), false);
}"""


def main(picture: str) -> None:
    """Pause the arm for each frame, so that a slow browser can catch up."""
    from sensor_msgs.msg import JointState
    from std_srvs.srv import SetBool

    with closing(Rig()) as rig, chromium(900, 560) as tab:
        settings = {"robot": "panda", "reference": "smooth", "rate": 200, "limit": _LIMIT}
        viewer, *_ = (rig.start(name, **settings) for name in ("viewer", "simulator", "controller"))
        states = rig.listen(JointState, "joint_states", keep=1)

        def now() -> float:
            return states[-1].header.stamp.sec + 1e-9 * states[-1].header.stamp.nanosec

        rig.until(lambda: "http://" in viewer.output(), _LIMIT)
        tab.goto(re.findall(r"http://\S+", viewer.output())[0])
        tab.wait_for_function("window.__viserMutable?.nodeRefFromName['/handles/target']?.visible")
        tab.wait_for_timeout(3000)
        tab.evaluate(_CLOSE_UP)
        tab.get_by_text("Obstacles").click()  # Folded away, they leave room for the plots.
        patient = EXAMPLE.read_text().replace("connect()", f"connect(timeout={_LIMIT})")
        job, frames = rig.run(sys.executable, "-c", patient, limit=_LIMIT), []
        rig.until(lambda: rig.report("controller").get("task", "0") != "0", _LIMIT)
        due = now()
        while job.poll() is None:
            rig.until(lambda due=due: now() >= due)
            rig.call(SetBool, "arm_simulator/pause", data=True)
            tab.wait_for_timeout(1500)
            frames.append(Image.open(io.BytesIO(tab.screenshot())).convert("RGB"))
            rig.call(SetBool, "arm_simulator/pause", data=False)
            due += _STEP
        assert job.poll() == 0, job.output()
    _save(frames, picture)


def _save(frames: list[Image.Image], picture: str) -> None:
    """Write a GIF with one palette, so that each frame holds only what has changed."""
    samples, (width, height) = frames[:: len(frames) // 6], frames[0].size
    sheet = Image.new("RGB", (width, height * len(samples)))
    for k, frame in enumerate(samples):
        sheet.paste(frame, (0, k * height))
    palette = sheet.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=3)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(picture, save_all=True, append_images=rest, duration=round(1e3 * _STEP), loop=0)


if __name__ == "__main__":
    main(sys.argv[1])
