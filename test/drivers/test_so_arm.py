"""The SO-100 and SO-101, through rustypot and through LeRobot, against an emulated bus."""

import subprocess
import sys
import time
from contextlib import closing
from importlib.util import find_spec

import numpy as np
import pytest
from feetech_emulator import (
    GOAL,
    HIGHEST,
    LOWEST,
    MODE,
    MODEL,
    OVERHEAT,
    OVERLOAD,
    STATUS,
    STEP,
    TORQUE,
    TORQUE_LIMIT,
    Bus,
)
from support import arm as known_arm

from arm_control import Arm, ArmControlError, MotionError, Scene, Target, load_robot
from arm_control.control.work import Job
from arm_control.drivers.opening import find_device, resolve_with_kind
from arm_control.drivers.trial import try_connection
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.paths.lifting import lifted

pytest.importorskip("rustypot")
LEROBOT = pytest.param(
    "lerobot:so101_follower",
    marks=pytest.mark.skipif(not find_spec("lerobot"), reason="needs the lerobot extra"),
)
KINDS = ["so101", LEROBOT]
PATIENT = {"state_timeout": 2}  # The bus is a thread of the test's process, which others may delay.
FOLDED = 0.05, -1.805, 1.7, 1.25, 0.0, -0.17
"""The arm rests like this, against its stops and past the URDF's limits."""


@pytest.fixture(autouse=True)
def described(monkeypatch, tmp_path):
    known_arm("so101")
    monkeypatch.setenv("HF_LEROBOT_CALIBRATION", str(tmp_path))


def connected(kind, bus):
    return closing(find_device(f"{kind}:{bus.port}").connect())


def state_of(driver):
    return next(state for _ in range(20) if (state := driver.read()))


@pytest.mark.parametrize("kind", KINDS)
def test_it_connects_without_moving_reaches_grasps_and_is_left_holding(kind):
    with Bus(loss=0.01) as bus:
        with Arm.open(f"{kind}:{bus.port}", avoid_collisions=False, **PATIENT) as arm:
            arm.wait(0.5)
            assert np.ptp(bus.trail, axis=0).max() < 0.01
            assert arm.robot.upper[0] == pytest.approx(1250 * STEP)  # The URDF allows more.
            arm.move_to(target := [0.22, -0.1, 0.12])
            assert np.linalg.norm(arm.robot.tip_pose(bus.angles[:5])[:3, 3] - target) < 0.002
            bus.servos[6].stop = 0.3
            arm.grasp()
            width = arm.robot.shapes.gripper.width_at(0.3)
            assert arm.width == pytest.approx(width, abs=1e-3)
            with pytest.raises(ArmControlError, match="busy"):
                Arm.open(f"{kind}:{bus.port}")
        assert bus.lost
        assert all(data != b"\0" for _, address, data in bus.writes if address == TORQUE)
        assert bus.servos[6].get(GOAL) < bus.servos[6].count  # The jaw still squeezes.
        if kind == "so101":  # At a quarter of its torque, this servo would soon let go.
            assert bus.servos[6].get(TORQUE_LIMIT) < 250


def test_a_folded_arm_stays_folded_through_errors_and_then_unfolds_and_parks():
    with Bus(FOLDED) as bus, Arm.open(f"so101:{bus.port}", **PATIENT) as arm:
        arm.wait(0.3)
        bus.servos[2].memory[STATUS] = OVERLOAD | OVERHEAT
        with pytest.raises(MotionError, match=r"^servo 2 \(shoulder_lift\) reports overheat and o"):
            arm.wait(5)
        with pytest.raises(MotionError, match="reports overheat;"):
            arm.recover()
        bus.servos[2].memory[STATUS] = OVERLOAD
        arm.recover()
        unplugged = bus.servos.pop(4)
        with pytest.raises(MotionError, match=r"no answer from servo 4 \(wrist_flex\)"):
            arm.wait(5)
        bus.servos = dict(sorted({**bus.servos, 4: unplugged}.items()))
        arm.recover()
        assert np.ptp([row for row in bus.trail if len(row) == 6], axis=0).max() < 0.01
        rest = arm.q
        with pytest.raises(MotionError, match=r"touches 'shoulder_link'.* or move_to\(\)"):
            arm.move_by([0, 0, 0.02])
        arm.move_to(arm.pose[:3, 3] + [0, 0, 0.02])
        with pytest.raises(MotionError, match="in a collision"):  # Only the rest is known as safe.
            arm.move_to(Target(joints=rest + np.array([0, 0.2, 0, 0, 0])))
        arm.move_to(Target(joints=rest))
        assert bus.angles == pytest.approx(FOLDED, abs=0.01)
        arm.release(0.03)
        assert arm.robot.shapes.gripper.width_at(bus.angles[5]) == pytest.approx(0.03, abs=2e-3)


@pytest.mark.parametrize("rest", [(0, -1.74, 1.68, 1.2, 0), (0.5, -1.72, 1.57, 1.25, 0.3)])
def test_a_rest_is_left_upwards_and_with_no_needless_turn(rest):
    robot, rest = known_arm("so101"), np.array(rest)
    tip = robot.tip_pose(rest)[:3, 3]
    scene = Scene(floor=tip[2] - 0.004)
    world = robot.shapes.world(scene)
    search = Job(lifted(world, rest))
    search.advance()
    above = search.result()
    heights = [robot.tip_pose(q)[2, 3] for q in np.linspace(rest, above, 10)]
    assert min(np.diff(heights)) > 0 and heights[-1] > tip[2] + 0.008  # The servos sag by less.
    assert world.clearance(above).distance > 0 and np.abs(above - rest).max() < 0.3
    solver = IKSolver(robot, Target(tip + np.array([0, 0, 0.02])), rest, world=world)
    assert abs(solver.finish().q[4] - rest[4]) < 0.5 and solver.met


def test_measured_stops_replace_only_the_limits_of_the_kinds_own_description(tmp_path):
    (file := tmp_path / "limits.yaml").write_text("joint_limits: {elbow_flex: {min_position: -1}}")
    robot = known_arm("so101")
    with Bus() as bus:
        given = {"driver": f"so101:{bus.port}", "joint_limits": str(file)}
        found = try_connection(find_device(given["driver"]))
    widened = found.applied_to(robot, resolve_with_kind(given))
    assert widened.lower[1:] == pytest.approx([-1180 * STEP, -1, -1080 * STEP, robot.lower[4]])
    own = found.applied_to(robot, resolve_with_kind(given, described=True))
    assert own.lower[1] == robot.lower[1]


@pytest.mark.parametrize("kind", KINDS)
def test_reading_writes_nothing(kind):
    with Bus(loss=0.01) as bus, connected(kind, bus) as driver:
        assert state_of(driver)[1] == pytest.approx(bus.angles[:5], abs=STEP)
        assert driver.details()
    assert not bus.writes


@pytest.mark.parametrize("kind", KINDS)
def test_an_arm_that_is_already_held_neither_sags_again_nor_rises_as_it_recovers(kind):
    with Bus() as bus:
        for servo in bus.servos.values():
            servo.sag = 0.04
            servo.write(GOAL, (servo.count + round(0.04 / STEP)).to_bytes(2, "little"))
        goals = [servo.get(GOAL) for servo in bus.servos.values()]
        with connected(kind, bus) as driver:
            q = state_of(driver)[1]
            for command in (q, q + 0.04, q):  # A loop that goes on has learned the sag.
                driver.write(command)
                state_of(driver)
                assert [each.get(GOAL) for each in bus.servos.values()] == pytest.approx(
                    goals, abs=2
                )
                driver.recover()
                state_of(driver)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("restarted", [range(1, 7), [6]], ids=["all", "gripper"])
def test_servos_that_have_restarted_get_no_goal_until_recover(kind, restarted):
    with Bus() as bus, connected(kind, bus) as driver:
        driver.write(q := state_of(driver)[1])
        state_of(driver)
        for number in restarted:
            bus.servos[number].restart()
            bus.servos[number].encoder += 300
        fallen, writes = bus.angles, len(bus.writes)
        time.sleep(0.06)  # The dip lasts this long, and the loop is held up for all of it.
        with pytest.raises(ArmControlError, match=r"torque has gone off in .* dip in the power"):
            driver.write(q)
            state_of(driver)
        assert len(bus.writes) == writes
        driver.recover()
        driver.write(state_of(driver)[1])
        state_of(driver)
        assert all(servo.memory[TORQUE] for servo in bus.servos.values())
        assert [each.get(GOAL) - each.count for each in bus.servos.values()] == pytest.approx(
            [0] * 6, abs=2
        )
        assert bus.angles == pytest.approx(fallen, abs=0.005)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda servos: servos.pop(3), r"servo 3 \(elbow_flex\)|Missing motor IDs: +- 3"),
        (lambda servos: servos[2].put(MODEL, 1284), "another model|incorrect model"),
        (lambda servos: (servos[4].put(LOWEST, 0), servos[4].put(HIGHEST, 4095)), "not calibrated"),
        (lambda servos: (servos[3].put(LOWEST, 0), servos[3].put(HIGHEST, 2100)), "would jump"),
        (lambda servos: servos[2].put(HIGHEST, 2400), r"zero may be 0\.62 rad off"),
        (lambda servos: servos[3].put(LOWEST, 3), r"calibrated over 4\.63 rad"),
    ],
    ids=["missing", "model", "uncalibrated", "outside", "half_swept", "wrapped"],
)
def test_a_bad_servo_is_named_and_nothing_is_written(kind, spoil, words):
    with Bus() as bus:
        spoil(bus.servos)
        with pytest.raises(ArmControlError, match=words):
            Arm.open(f"{kind}:{bus.port}")
    assert not bus.writes


def test_a_wrong_port_mode_or_description_is_refused(tmp_path):
    with pytest.raises(ArmControlError, match="no such port"):
        Arm.open(f"so101:{tmp_path}/ttyACM0")
    (tmp_path / "file").touch()
    with pytest.raises(ArmControlError, match="no serial port"):
        Arm.open(f"so101:{tmp_path}/file")
    with Bus() as bus:
        with pytest.raises(ArmControlError, match="has 5 joints, but two_link has 2"):
            Arm.open(f"so101:{bus.port}", "two_link")
        bus.servos[5].memory[MODE] = 1
        with pytest.raises(ArmControlError, match="not in position mode"):
            Arm.open(f"so101:{bus.port}")
    assert not bus.writes


def test_both_arms_take_the_same_posture_from_the_same_counts():
    """A leader of either kind drives a follower of the other, so their servos turn alike."""
    axes = {}
    with Bus((0.6, -0.5, 0.7, 0.4, 0.9, 0.0)) as bus:
        for kind, turn in ("so101", np.eye(3)), ("so100", [[0, -1, 0], [1, 0, 0], [0, 0, 1]]):
            known = find_device(f"{kind}:{bus.port}").kind
            robot = load_robot(known.description.locate(), known.tip)
            with connected(kind, bus) as driver:
                q = state_of(driver)[1]
            joints = [
                *robot.joints[1:],
                *(j for j in robot.description.joints if j.name == "gripper"),
            ]
            axes[kind] = [turn @ robot.link_pose(q, j.child)[:3, :3] @ j.axis for j in joints]
    assert np.array(axes["so100"]) == pytest.approx(np.array(axes["so101"]), abs=0.15)


def test_a_script_that_is_killed_leaves_the_arm_held_and_the_port_free():
    script = (
        "import sys, arm_control\n"
        "arm = arm_control.Arm.open(sys.argv[1], max_speed=0.05, avoid_collisions=False)\n"
        "arm.move_to([0.2, -0.2, 0.2])\n"
    )
    with Bus() as bus:
        command = [sys.executable, "-c", script, f"so101:{bus.port}"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
            try:
                while abs(bus.angles[0] - 0.2) < 0.02:
                    assert child.poll() is None
                    time.sleep(0.01)
            finally:
                child.kill()
            child.stdout.read()  # The pipe ends when the loop's process has ended too.
        with connected("so101", bus) as driver:
            assert all(line.endswith("torque on") for line in driver.details().values())
        assert abs(bus.servos[1].get(GOAL) - 1950) * STEP < 0.5  # The target is at 0.89 rad.


def test_a_job_runs_through_the_nodes_which_publish_its_states(tmp_path):
    pytest.importorskip("rclpy")
    from sensor_msgs.msg import JointState

    from arm_control.ros.transport.joining import join
    from benchmarks.rig import Rig

    (script := tmp_path / "job.py").write_text(
        "from arm_control import Arm\n"
        "with Arm.connect() as arm:\n"
        "    arm.move_to([0.22, -0.1, 0.12])\n"
    )
    with Bus(loss=0.01) as bus, closing(Rig(join)) as rig:
        states = rig.listen(JointState, "/cell/joint_states")
        words = f"driver:=so101:{bus.port}", "namespace:=cell", "view:=false", "state_timeout:=2"
        words += ("avoid_collisions:=false",)  # Fitting spheres to the meshes would take seconds.
        job = rig.run(sys.executable, "-m", "arm_control", "job", script, *words)
        rig.until(lambda: job.poll() is not None, 120)
        assert job.poll() == 0, job.output()
        robot = known_arm("so101")
        tip = robot.tip_pose(bus.angles[:5])[:3, 3]
        assert tip == pytest.approx([0.22, -0.1, 0.12], abs=0.002)
        assert states[-1].name == [*robot.joint_names, "gripper"]
        assert states[-1].position == pytest.approx(bus.angles, abs=0.01)
        assert bus.angles[5] == pytest.approx(0.6, abs=0.01)  # It might have held something.
