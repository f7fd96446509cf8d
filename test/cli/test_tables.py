"""One motion, in the CSV layouts of other tools."""

import numpy as np
import pytest
from support import arm, command

from arm_control import ArmControlError, ArmControlWarning
from arm_control.report.logs.table import read_table

EPOCH = 1_700_000_000
NAMES = ["shoulder", "elbow", "wrist"]
T = np.arange(200) / 100
Q = np.sin(np.outer(T, [1, 2, 3]) + np.array([0.1, 0.2, 0.3]))
DQ, U = np.gradient(Q, T, axis=0), 3 * Q[:, ::-1] + 1
VALUES = {"position": Q, "velocity": DQ, "effort": U}
SECONDS, NANOSECONDS = (EPOCH + T // 1).astype(int), np.round(T % 1 * 1e9).astype(int)
STAMPS = SECONDS * 10**9 + NANOSECONDS
SHUFFLED = [2, 0, 1]


def table(columns, delimiter=","):
    cells = (np.broadcast_to(values, T.shape).tolist() for values in columns.values())
    rows = [columns, *zip(*cells, strict=True)]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def numbered(form, values, first=0):
    return {form.format(k): column for k, column in enumerate(values.T, first)}


def named(form, values=VALUES):
    return {form.format(NAMES[k], key): x[:, k] for k in SHUFFLED for key, x in values.items()}


def by_slot():
    columns = {f"field.name{slot}": NAMES[k] for slot, k in enumerate(SHUFFLED)}
    for key, values in VALUES.items():
        columns |= numbered(f"field.{key}{{}}", values[:, SHUFFLED])
    return columns


def plotjuggler(topic, values=VALUES):
    stamp = {f"{topic}/header/stamp/nanosec": NANOSECONDS, f"{topic}/header/stamp/sec": SECONDS}
    return {"__time": EPOCH + 1.01 * T} | stamp | named(topic + "/{}/{}", values)


def rostopic(stamps, received):
    head = {"%time": received, "field.header.seq": 7, "field.header.stamp": stamps}
    return table(head | {"field.header.frame_id": ""} | by_slot())


def with_units(columns, units):
    return table(columns).replace("\n", f"\n{units}\n", 1)


IN_DEGREES = {"time": 1000 * T} | numbered("q{}", np.degrees(Q), 1) | numbered("tau{}", U, 1)
LAYOUTS = {
    "rostopic": rostopic(STAMPS, STAMPS + np.arange(200) % 3 * 10**6),
    "rostopic with no stamps": rostopic(0, STAMPS),
    "plotjuggler": table(plotjuggler("/joint_states")),
    "plotjuggler with a leader": table(
        plotjuggler("/leader/states", {"position": 0 * Q}) | plotjuggler("/joint_states")
    ),
    "seconds and nanoseconds": table({"sec": SECONDS, "nanosec": NANOSECONDS} | named("{}_{}")),
    "ros2 topic echo": table({"s": SECONDS, "n": NANOSECONDS, "f": "base"} | by_slot()).partition(
        "\n"
    )[2],
    "long": "time,name,position,velocity,effort\n"
    + "".join(
        f"{t},{NAMES[k]},{Q[i, k]},{DQ[i, k]},{U[i, k]}\n"
        for i, t in enumerate(T)
        for k in SHUFFLED
    ),
    "libfranka": table(
        {"time": 90_000 + 10 * np.arange(200), "success_rate": 1}
        | numbered("state.q[{}]", Q)
        | numbered("state.q_d[{}]", Q + 1)
        | numbered("state.dq[{}]", DQ)
        | numbered("state.tau_J[{}]", U)
        | numbered("state.tau_ext_hat_filtered[{}]", 0 * U)
        | numbered("cmd.tau_J_d[{}]", 2 * U)
    ),
    "rostopic under simulated time": rostopic(*[STAMPS - STAMPS[0] + 20 * 10**9] * 2),
    "rostopic from the start of a simulation": rostopic(STAMPS - STAMPS[0], STAMPS),
    "a row of units": with_units(IN_DEGREES, "ms,deg,deg,deg,N·m,Nm,N m"),
    "units in brackets": with_units(IN_DEGREES, "[ms],[°],[°],[°],,,"),
    "units in a comment": with_units(IN_DEGREES, "# ms, degrees, degrees, degrees, -, -, -"),
    "degrees and milliseconds": table(
        {"time [ms]": 1000 * T} | numbered("q{} [deg]", np.degrees(Q), 1) | numbered("tau{}", U, 1)
    ),
}


def read(folder, text, encoding="utf-8", newline="\n"):
    (folder / "log.csv").write_text(text, encoding=encoding, newline=newline)
    said = []
    return read_table(folder / "log.csv", arm("three_link"), say=said.append), said[0]


@pytest.mark.parametrize("saved", [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_log(tmp_path, layout, saved):
    log, _ = read(tmp_path, LAYOUTS[layout], *saved)
    assert log.t - log.t[0] == pytest.approx(T, abs=1e-6)
    assert log.q == pytest.approx(Q) and log.effort == pytest.approx(U)
    assert log.dq is None or log.dq == pytest.approx(DQ)


def test_it_says_what_it_took(tmp_path):
    said = read(tmp_path, LAYOUTS["degrees and milliseconds"])[1]
    assert "'time [ms]' in ms" in said and "'q1 [deg]' to 'q3 [deg]' in deg" in said


@pytest.mark.parametrize("more", [{}, numbered("target_q_{}", Q + 1)])
def test_a_wrench_a_current_or_a_target_is_no_measured_effort(tmp_path, more):
    columns = {"timestamp": T} | more | numbered("actual_q_{}", Q) | numbered("actual_qd_{}", DQ)
    for form in ("target_moment_{}", "actual_current_{}", "actual_TCP_force_{}"):
        columns |= numbered(form, U)
    log, said = read(tmp_path, table(columns, " "))
    assert log.q == pytest.approx(Q) and log.effort is None and "no measured efforts" in said


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"time": T} | numbered("q{}", np.degrees(Q), 1), "seem to be in degrees"),
        ({"time": T} | numbered("q{}", Q) | {"q2": '"1,500"'}, "line 2.*separator of thousands"),
        ({"time": 1000 * T} | numbered("q{}", Q), "head it with its unit"),
        ({"time": T} | numbered("q{}", Q) | numbered("pos{}", Q), "mean the same"),
        (plotjuggler("/left/joint_states") | plotjuggler("/right/joint_states"), "several topics"),
        ({"time": T} | by_slot() | {"field.name0": "knee"}, "never names joint 'wrist'"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, columns, cause):
    with pytest.raises(ArmControlError, match=cause):
        read(tmp_path, table(columns))


@pytest.mark.parametrize(
    ("heading", "units", "cause"),
    [
        ("time", "ms,counts,deg,deg,,,", "line 2: .*unknown unit"),
        ("time", "ms,deg,deg,deg,A,A,A", "line 2: .*unknown unit"),
        ("time", "ms,mm,deg,deg,,,", "'q1 .mm.' is for a joint that turns"),
        ("time [s]", "ms,deg,deg,deg,,,", "line 2: 'time .s.' is not in ms"),
    ],
)
def test_a_row_of_units_that_cannot_be_obeyed_is_refused(tmp_path, heading, units, cause):
    with pytest.raises(ArmControlError, match=cause):
        read(tmp_path, with_units(IN_DEGREES, units).replace("time", heading))


def test_joined_logs_may_repeat_their_units(tmp_path):
    log, _ = read(tmp_path, 2 * LAYOUTS["a row of units"])
    assert log.q == pytest.approx(np.vstack([Q, Q]))


@pytest.mark.parametrize("names", [True, False])
def test_a_row_that_has_no_stamp_yet_is_not_timed_by_another_clock(tmp_path, names):
    stamps = np.where(T > 0, STAMPS, 0)
    text = rostopic(stamps, STAMPS - STAMPS[0] + 10**9)
    with pytest.warns(ArmControlWarning, match="1 rows"):
        log, _ = read(tmp_path, text if names else text.replace("field.name", "label"))
    assert log.t - EPOCH == pytest.approx(T[1:], abs=1e-6)


def test_a_last_line_that_is_cut_short_is_left_out(tmp_path):
    with pytest.warns(ArmControlWarning, match="1 rows"):
        assert len(read(tmp_path, LAYOUTS["plotjuggler"][:-100])[0].t) == 199


def test_a_log_of_15_hz_with_stamps_in_whole_milliseconds_calibrates(tmp_path):
    robot, t = arm("three_link"), np.arange(600) / 15
    rates = np.array([0.9, 1.3, 1.7])
    q, dq = np.sin(np.outer(t, rates)), rates * np.cos(np.outer(t, rates))
    u = [robot.inverse_dynamics(*row) for row in zip(q, dq, -(rates**2) * q, strict=True)]
    rows = np.column_stack([t.round(3), q, u])
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="time,q1,q2,q3,tau1,tau2,tau3")
    words = "robot:=three_link", "--from", "a.csv", "--out", "a.yaml"
    result = command("calibrate", *words, cwd=tmp_path)
    assert result.returncode == 0 and "'tau1' to 'tau3'" in result.stderr, result.stderr


def test_velocities_with_no_unit_beside_degrees_are_refused(tmp_path):
    columns = IN_DEGREES | numbered("dq{}", np.degrees(DQ), 1)
    with pytest.raises(ArmControlError, match="'dq1' has no unit"):
        read(tmp_path, with_units(columns, "ms,deg,deg,deg,,,,,,"))


def test_efforts_that_few_rows_have_are_dropped_with_a_warning(tmp_path):
    sparse = np.where(T[:, None] < 0.05, U, np.nan)
    with pytest.warns(ArmControlWarning, match="only 5 of 200 rows have efforts"):
        log, _ = read(tmp_path, table({"time": T} | numbered("q{}", Q) | numbered("tau{}", sparse)))
    assert log.effort is None and len(log.t) == 200
