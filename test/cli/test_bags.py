"""Bags that other programs wrote, and one of each version of ours."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rosbags")
pytest.importorskip("mcap")

import zstandard
from mcap.reader import make_reader
from mcap.writer import Writer
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore
from support import ROOT, arm, command

from arm_control import ArmControlError, ArmControlWarning, Trajectory, load_robot, simulate
from arm_control.planning.excitation import exciting_motion
from arm_control.report.logs.bag_writer import BagWriter
from arm_control.report.logs.joint_bytes import Joints, Layout
from arm_control.report.logs.recording import read_recording
from arm_control.settings.vocabulary import Settings

KIND = "sensor_msgs/msg/JointState"


def write(folder, storage, run, groups=((1, 0),)):
    """``groups`` are the joints of each message."""
    old = storage == "ROS1"
    store = get_typestore(Stores.ROS1_NOETIC if old else Stores.ROS2_JAZZY)
    path, types = folder / ("old.bag" if old else "bag"), store.types
    plugin = None if old else rosbag2.StoragePlugin[storage]
    with (
        rosbag1.Writer(path)
        if old
        else rosbag2.Writer(path, version=9, storage_plugin=plugin) as bag
    ):
        topic = bag.add_connection("/robot/joint_states", KIND, typestore=store)
        for t, *values in zip(run.t, run.q, run.dq, run.u, strict=True):
            time = round(t * 1e9) + 10**9
            stamp = types["builtin_interfaces/msg/Time"](*divmod(time, 10**9))
            header = types["std_msgs/msg/Header"](*[0] * old, stamp, "")
            for group in map(list, groups):
                names = [run.robot.joint_names[i] for i in group]
                message = types[KIND](header, names, *(x[group] for x in values))
                bag.write(
                    topic,
                    time,
                    (store.serialize_ros1 if old else store.serialize_cdr)(message, KIND),
                )
    return path


@pytest.fixture(scope="module")
def run():
    return simulate(arm("two_link"), "osc", [0.3, 0, -0.2], 1)


@pytest.mark.parametrize("groups", [[(1, 0)], [(0,), (1,)]])
@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3", "ROS1"])
def test_anyones_joint_states_are_read(tmp_path, run, storage, groups):
    log = read_recording(write(tmp_path, storage, run, groups), Settings(), True).log
    assert np.allclose(log.t - 1, run.t) and np.array_equal([log.q, log.effort], [run.q, run.u])


def test_efforts_are_the_states_own_until_the_commands_begin(tmp_path, run):
    bag, names = BagWriter(tmp_path / "bag"), run.robot.joint_names
    states, commands = (
        bag.add_topic(topic, KIND) for topic in ("/joint_states", "/joint_commands")
    )
    for k, q in enumerate(run.q[:40].tolist(), 1):
        for channel, effort in [(states, 1.0), (commands, 2.0)][: 1 + (k > 10)]:
            joints = Joints(k * 10**6, "", names, q, q, [effort] * 2)
            bag.write(channel, joints.stamp, Layout(joints).write(joints))
    bag.close()
    log = read_recording(tmp_path / "bag", Settings(), True).log
    assert log.effort[:, 0].tolist() == [1.0] * 10 + [2.0] * 30


@pytest.mark.parametrize("stamped", [True, False])
def test_a_first_stamp_of_zero_is_on_the_clock_of_the_others(tmp_path, run, stamped):
    bag, epoch = BagWriter(tmp_path / "bag"), 17 * 10**17
    channel = bag.add_topic("/joint_states", KIND)
    for t, q in zip(run.t, run.q.tolist(), strict=True):
        joints = Joints(round(t * 1e9) * stamped, "", run.robot.joint_names, q, (), ())
        bag.write(channel, epoch + round(t * 1e9), Layout(joints).write(joints))
    bag.close()
    log = read_recording(tmp_path / "bag", Settings(), True).log
    assert log.t - log.t[0] == pytest.approx(run.t, abs=1e-6) and np.array_equal(log.q, run.q)


def test_settings_that_are_given_overrule_those_of_a_recording():
    stored, settings = ROOT / "test/released/recording_1", Settings(tip="forearm", floor=-3)
    recording = read_recording(stored, settings, False, ["tip", "floor"])
    (floor,) = recording.scenes.at(9)
    assert recording.log.q.shape[1] == 2 and floor.position[2] < -3


def test_a_bag_of_another_robot_lists_its_topics(tmp_path, run):
    with pytest.raises(ArmControlError, match=r"/robot/joint_states.*elbow, shoulder"):
        read_recording(write(tmp_path, "MCAP", run), Settings(robot="rpp"), True)


@pytest.mark.parametrize("name", ["a.mcap", "a.db3", "a.bag", "missing"])
def test_what_is_no_bag_is_refused(tmp_path, name):
    if "." in name:
        (tmp_path / name).write_text("not a bag")
    with pytest.raises(ArmControlError, match=name):
        read_recording(tmp_path / name, Settings(), True)


def test_calibrate_takes_a_bag(tmp_path):
    robot = arm("two_link")
    motion = Trajectory(*exciting_motion(robot, robot.home, 10))
    run = simulate(robot, "pd", motion, 10, adapt=True, joint_friction=0.5)
    out = tmp_path / "arm.yaml"
    assert (
        command("calibrate", "--from", write(tmp_path, "MCAP", run), "--out", out).returncode == 0
    )
    assert load_robot(calibration=out).bodies["friction"][:2] == pytest.approx(0.5, rel=0.1)


def test_a_recording_of_version_2_knows_what_is_loose():
    recording = read_recording(ROOT / "test/released/recording_2", Settings(), False)
    first, last = (recording.scenes.values[k]["ball"] for k in (1, -1))
    assert (first.mass, first.identity) == (0.2, last.identity)
    assert last.position[2] < first.position[2] - 0.01


def test_a_recording_of_version_1_opens_whole_or_cut_off(tmp_path):
    stored = ROOT / "test/released/recording_1"
    figures = json.loads(command("report", stored, "--json").stdout)
    assert (figures["robot"], figures["state"]) == ("three_link", "reached")
    whole = read_recording(stored, Settings(), False)
    assert [obstacle.name for obstacle in whole.scenes.at(9)] == ["floor"]
    data = (stored / "recording_0.mcap").read_bytes()
    (tmp_path / "cut.mcap").write_bytes(data[: len(data) * 2 // 3])
    with pytest.warns(ArmControlWarning, match="cut off"):
        part = read_recording(tmp_path / "cut.mcap", Settings(), False).log.q
    assert len(part) > 10 and np.array_equal(part, whole.log.q[: len(part)])


def own_bag(folder, run, rows=slice(None), topics=("/joint_states",)):
    """The second topic has the negated positions."""
    bag = BagWriter(folder)
    channels = [bag.add_topic(topic, KIND) for topic in topics]
    for t, q, u in zip(run.t[rows], run.q[rows], run.u[rows], strict=True):
        for channel, sign in zip(channels, (1, -1), strict=False):
            joints = Joints(round(1e9 * (1 + t)), "", run.robot.joint_names, sign * q, (), u)
            bag.write(channel, joints.stamp, Layout(joints).write(joints))
    bag.close()
    return folder / "recording_0.mcap"


def compress(path, to=None):
    to = (to or path).with_suffix(f"{path.suffix}.zstd")
    to.write_bytes(zstandard.compress(path.read_bytes()))
    path.unlink()
    return to


def test_the_topic_that_was_asked_for_is_read_and_named(tmp_path, run):
    bag = own_bag(tmp_path / "a", run, topics=("/leader/joint_states", "/follower/joint_states"))
    for topic, sign in (("/leader/joint_states", 1), ("follower/joint_states", -1)):
        recording = read_recording(bag, Settings(joint_states_topic=topic), True)
        assert np.array_equal(recording.log.q, sign * run.q) and topic in recording.source
    with pytest.raises(ArmControlError, match=r"several topics.*/follower.*/leader"):
        read_recording(bag, Settings(), True)


def test_one_missing_effort_costs_one_row(tmp_path, run):
    u = run.u.copy()
    u[7, 1] = np.nan
    with pytest.warns(ArmControlWarning, match="1 rows"):
        log = read_recording(own_bag(tmp_path / "a", replace(run, u=u)), Settings(), True).log
    assert np.array_equal(log.effort, np.delete(run.u, 7, 0))


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_bag_needs_no_metadata_and_may_be_compressed(tmp_path, run, storage, packed):
    folder = write(tmp_path, storage, run)
    (folder / "metadata.yaml").unlink()
    (file,) = folder.iterdir()
    for path in (compress(file) if packed else file, folder):
        assert np.array_equal(read_recording(path, Settings(), True).log.q, run.q)


def test_every_part_of_a_split_bag_is_read(tmp_path, run):
    (folder := tmp_path / "split").mkdir()
    for k, rows in enumerate(np.array_split(range(len(run.t)), 12)):
        part = own_bag(tmp_path / str(k), run, rows).rename(folder / f"split_{k}.mcap")
        if k < 11:
            compress(part)
    assert np.array_equal(read_recording(folder, Settings(), True).log.q, run.q)


def test_ros_1_messages_in_mcap_are_read(tmp_path, run):
    with rosbag1.Reader(write(tmp_path, "ROS1", run)) as old, open(tmp_path / "a.mcap", "wb") as f:
        (new := Writer(f)).start("ros1")
        schema = new.register_schema("sensor_msgs/JointState", "ros1msg", b"")
        channel = new.register_channel("/joint_states", "ros1", schema)
        for _, time, data in old.messages():
            new.add_message(channel, time, bytes(data), time)
        new.finish()
    assert np.array_equal(read_recording(tmp_path / "a.mcap", Settings(), True).log.q, run.q)


def test_our_bags_have_an_index(tmp_path, run):
    with own_bag(tmp_path / "a", run).open("rb") as file:
        summary = make_reader(file).get_summary()
    assert summary.statistics.message_count == len(run.t)
    assert summary.chunk_indexes and all(c.message_index_offsets for c in summary.chunk_indexes)


def test_a_long_recording_takes_no_more_memory_and_can_be_searched(tmp_path):
    """The recorder flushes 50 times a second, so this is a minute of it."""
    bag = BagWriter(tmp_path / "bag")
    channel = bag.add_topic("/joint_states", KIND)
    tracemalloc.start()
    for k in range(1, 3001):
        bag.write(channel, k, b"%d" % k)
        bag.flush()
    grown = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    bag.close()
    assert grown < 20_000
    with (tmp_path / "bag/recording_0.mcap").open("rb") as file:
        found = make_reader(file, validate_crcs=True).iter_messages(start_time=2000, end_time=2003)
        assert [message.data for _, _, message in found] == [b"2000", b"2001", b"2002"]
