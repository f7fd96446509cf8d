"""A copy of a controller goes on exactly as the original does, and `reset` and `set` remake one."""

import copy
import gc
import multiprocessing
import pickle
import weakref

import numpy as np
import pytest
from support import arm, blocked_way, point_near_home

from arm_control import (
    Arm,
    ArmControlError,
    Box,
    Controller,
    Scene,
    Sphere,
    Target,
    Tool,
    Trajectory,
    load_robot,
    make_controller,
    plan_reach,
    simulate,
)
from arm_control.control.laws.ilqr import ILQR
from arm_control.control.laws.pd import JointPD
from arm_control.control.reference.tasks import FollowLines
from arm_control.control.registry import BUILT_IN

DT = 0.002
COPIES = [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]


class Integrating(Controller):
    """A user's law with an argument of its own, no options, and a view of its own memory."""

    def __init__(self, robot, dt, gain=50.0):
        super().__init__(robot, dt)
        self.gain = gain
        self.memory = np.zeros((2, robot.n))
        self.integral = self.memory[1]

    def effort(self, t, q, dq, setpoint):
        self.memory[1] += self.dt * (setpoint.position - q)
        ddq = self.gains.kv * (self.approach(q, setpoint.position) - dq) + self.gain * self.integral
        return self.dynamics.M @ ddq + self.dynamics.bias


def drive(controller, state, steps):
    """Step a controller against a heavier model. Return the commands and the next (k, q, dq)."""
    k, q, dq = state
    robot = controller.robot.loaded(mass_scale=1.03)
    commands = []
    for k in range(state[0], state[0] + steps):
        commands.append(controller.step(k * DT, q, dq))
        if controller.options.command_interface == "position":
            q, dq = commands[-1], (commands[-1] - q) / DT
        else:
            dq = dq + DT * robot.forward_dynamics(q, dq, commands[-1])
            q = q + DT * dq
    return np.array(commands), (k + 1, q, dq)


def at_rest(q):
    return 0, np.array(q), np.zeros(len(q))


def assert_copies_agree(make, q, moments, steps):
    """Copies made after each number of steps give the commands of one that was never copied."""
    expected, _ = drive(make(), at_rest(q), steps)
    original, state = make(), at_rest(q)
    for count, moment in enumerate(moments):
        if moment:
            _, state = drive(original, state, moment - state[0])
        twin = COPIES[count % 2](original)
        assert np.array_equal(drive(twin, state, steps - moment)[0], expected[moment:]), moment
    assert np.array_equal(drive(original, state, steps - state[0])[0], expected[state[0] :])
    assert twin.status == original.status
    return twin


def reaching(law, robot, target=None, scene=None, **options):
    def make():
        made = Integrating(robot, DT) if law == "own" else make_controller(law, robot, **options)
        made.set_scene(scene)
        made.set_target(point_near_home(robot) if target is None else target)
        return made

    return make


@pytest.mark.parametrize(
    ("law", "options"),
    [
        *((law, {}) for law in (*BUILT_IN, "own")),
        ("osc", {"adapt": True, "contact_limit": 200}),
        ("osc", {"reference": "smooth"}),
        ("pd", {"reference": "attractor", "integral_gain": 10}),
        ("ilqr", {"reference": "smooth"}),
        ("ilqr", {"effort_rate_limit": 5000}),
        ("osc", {"command_interface": "position"}),
    ],
)
def test_a_copy_in_mid_motion_goes_on_exactly(law, options):
    robot = arm("three_link")
    assert_copies_agree(reaching(law, robot, **options), robot.home, [0, 1, 2, 60], 120)


def test_spiking_neurons_are_copied():
    pytest.importorskip("nengo")
    robot = arm("two_link")
    assert_copies_agree(reaching("pd", robot, reference="neural"), robot.home, [5, 10], 20)


def test_a_route_is_copied_as_it_is_searched_for_timed_and_driven():
    robot, (start, goal, scene) = arm("ur5"), blocked_way("ur5")
    make = reaching("pd", robot, Target(joints=goal), scene, reference="smooth")
    twin = assert_copies_agree(make, start, [2, 3, 5, 20, 150], 200)
    assert "going round" in twin.status.message and twin.reference.motion.proved


def test_lines_trajectories_and_plans_are_copied():
    robot = arm("three_link")
    point = point_near_home(robot)
    plan = plan_reach(robot, robot.home, point)
    for target in (FollowLines([Target(point)]), Trajectory([0.5], [robot.home + 0.2]), plan):
        make = reaching("lqr", robot, target)
        assert_copies_agree(make, robot.home, [1, 18, 19, 60], 100)


def go_on(controller, state, robot, scene, plan):
    return drive(controller, state, 50)[0], robot.clearance(robot.home, scene), plan.u


def test_they_go_to_a_spawned_process():
    robot = arm("three_link")
    scene = Scene([Sphere(0.05, [0, 0.3, 0], name="ball")])
    controller = reaching("osc", robot, scene=scene, adapt=True)()
    _, state = drive(controller, at_rest(robot.home), 30)
    given = controller, state, robot, scene, plan_reach(robot, robot.home, point_near_home(robot))
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        commands, clearance, u = pool.apply_async(go_on, given).get(timeout=120)
    here = go_on(*given)
    assert np.array_equal(commands, here[0]) and clearance == here[1] and np.array_equal(u, here[2])


@pytest.mark.parametrize("copied", COPIES)
def test_robots_and_scenes_are_copied_whole(copied):
    tool = Tool(tip=[0, 0, 0.1], mass=0.4, shapes=[Box([0.02] * 3)])
    robot, (q, _, scene) = tool.mounted_on(arm("ur5")), blocked_way("ur5")
    clearance = robot.clearance(q, scene)
    twin = copied(robot)
    assert twin.clearance(q, copied(scene)) == clearance
    assert np.array_equal(twin.gravity(q), robot.gravity(q)) and twin.tool == tool
    assert not twin.bodies.flags.writeable and not copied(Scene())
    assert copied(load_robot(passive=["elbow"])).passive_names == ["elbow"]


def test_deepcopy_takes_a_local_class_and_a_lambda():
    class Local(Integrating):
        pass

    controller = Local(arm("two_link"), DT)
    controller.hook = lambda: 1
    controller.bound = controller.forget
    twin = copy.deepcopy(controller)
    assert type(twin) is Local and twin.hook() == 1 and twin.bound.__self__ is twin


@pytest.mark.parametrize("law", [*BUILT_IN, "own"])
def test_reset_makes_a_controller_as_it_was_new(law):
    robot = arm("three_link")
    controller = reaching(law, robot, adapt=True)()
    first, _ = drive(controller, at_rest(robot.home), 100)
    simulate(robot, controller, robot.tip_pose(robot.home)[:3, 3], 0.3, payload=1.0, floor=-2.0)
    controller.reset()
    assert controller.task is None and controller.state is None and not controller.scene
    assert controller.set_target(point_near_home(robot)).id == 1
    assert np.array_equal(drive(controller, at_rest(robot.home), 100)[0], first)


def test_set_gives_the_controller_that_those_options_would_have():
    robot = arm("three_link")
    changed = ILQR(robot, DT)
    changed.set(kp=100)
    changed.set(reference="smooth")
    changed.reset()
    changed.set_target(point_near_home(robot))
    made = reaching("ilqr", robot, kp=100, reference="smooth")()
    assert np.array_equal(*(drive(each, at_rest(robot.home), 50)[0] for each in (changed, made)))


def test_set_reaches_a_subclass_that_takes_no_options():
    controller = Integrating(arm("two_link"), DT, gain=7)
    controller.label = "mine"
    controller.set(kp=100)
    controller.set(kv=30)
    assert (controller.gains.kp, controller.gains.kv) == (100, 30)
    assert (controller.gain, controller.label) == (7, "mine")


def test_set_keeps_what_was_assigned_unless_it_follows_from_the_options():
    class Derived(Integrating):
        def __init__(self, robot, dt):
            super().__init__(robot, dt)
            self.weights, self.doubled = [1.0, np.nan], 2 * self.gains.kp

    controller = COPIES[0](Derived(arm("two_link"), DT))
    controller.gain, controller.doubled = 0, 1.0
    controller.weights[0] = controller.memory[1, 0] = 3.0
    controller.set(kv=30)
    assert controller.doubled == 1.0
    controller.set(kp=100)
    assert (controller.gain, controller.doubled, controller.weights[0]) == (0, 200, 3.0)
    controller.memory[1, 1] = 4.0
    assert controller.integral.tolist() == [3.0, 4.0]
    controller.reset()
    assert controller.gain == 50.0 and not controller.memory.any()


def test_a_class_serves_wherever_a_name_does():
    def local(gain):
        class Local(JointPD):
            def effort(self, t, q, dq, setpoint):
                self.note = f"gain {gain}"
                return super().effort(t, q, dq, setpoint)

        return Local

    robot = arm("two_link")
    assert make_controller(local(1), robot, kp=90).gains.kp == 90
    assert simulate(robot, local(2), None, 0.01, kp=90).status.message == "gain 2"
    with Arm.simulated(robot, controller=local(3)) as simulated:
        assert simulated.status.message == "gain 3"
        simulated.set(controller=local(4))
        simulated.set(kp=90)
        simulated.wait(0.01)
        assert simulated.status.message == "gain 4"
    with pytest.raises(ArmControlError, match="unknown pd option"):
        make_controller(JointPD, robot, reach_time=2)
    for bad in (Controller, dict, 3):
        with pytest.raises(ArmControlError, match="a law must be"):
            simulate(robot, bad)


def test_set_in_mid_motion_keeps_the_task_and_the_scene():
    robot, scene = arm("three_link"), Scene(floor=-2.0)
    controller = reaching("osc", robot, scene=scene, adapt=True)()
    task = controller.task
    _, state = drive(controller, at_rest(robot.home), 50)
    controller.set(kp=600)
    drive(controller, state, 600)
    assert task.outcome == "reached" and controller.scene is scene and controller.gains.kp == 600


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"kp": 100, "kv": -1}, "kv must be"),
        ({"kpp": 1}, "did you mean 'kp'"),
        ({"reach_time": 2}, "unknown osc option"),
        ({"posture": [0, 1]}, "posture"),
        ({"command_interface": "position"}, "describes the hardware"),
    ],
)
def test_a_bad_option_changes_nothing(bad, message):
    robot = arm("three_link")
    controller = reaching("osc", robot)()
    _, state = drive(controller, at_rest(robot.home), 20)
    twin = copy.deepcopy(controller)
    with pytest.raises(ArmControlError, match=message):
        controller.set(**bad)
    controller_commands, twin_commands = (drive(each, state, 20)[0] for each in (controller, twin))
    assert np.array_equal(controller_commands, twin_commands)
    assert controller.options == twin.options


@pytest.mark.parametrize("law", BUILT_IN)
def test_a_controller_is_freed_with_no_collector(law):
    robot = arm("three_link")
    gc.disable()
    try:
        controller = reaching(law, robot)()
        _, state = drive(controller, at_rest(robot.home), 5)
        controller.set(kp=300)
        controller = copy.deepcopy(controller)
        drive(controller, state, 5)
        controller.reset()
        gone = weakref.ref(controller)
        del controller
        assert gone() is None
    finally:
        gc.enable()
