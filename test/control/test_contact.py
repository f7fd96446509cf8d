"""Pressing, wiping and the reflex on real contact geoms, and reaches on the harder plant."""

import numpy as np
import pytest
from hard_support import DOWN, aim, bench, each_arm, strayed
from support import arm

from arm_control import simulate
from benchmarks import contact
from benchmarks.hard_plant import GEARED, IDEAL

pytestmark = pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning")


@pytest.mark.sweep
@pytest.mark.parametrize("name", contact.ARMS)
@pytest.mark.parametrize(
    ("gearing", "most"), [(IDEAL, (16, 0.1, 3, 3e-3)), (GEARED, (27, 3, 8, 3e-3))]
)
def test_the_press_and_the_wipe_are_as_the_readme_says(name, gearing, most):
    arm(name)
    peak, last, force, path = contact.pressed_and_wiped(name, gearing)
    assert np.less((peak, abs(last - 10), force, path), most).all()


@pytest.mark.parametrize("name", contact.ARMS)
@pytest.mark.parametrize("gearing", [IDEAL, GEARED])
def test_the_reflex_lets_go_of_a_hard_table_at_once(name, gearing):
    arm(name)
    state, _, touched = contact.bumped(name, gearing)
    assert state == "collided" and touched < 0.05


@each_arm
def test_only_the_scene_may_be_pressed(name):
    robot = arm(name)
    world = robot.shapes.world()
    bodies = world.space.solids["body"][world.space.pairs]
    tool_and_base = (bodies[:, 0] == robot.n - 1) & (bodies[:, 1] < 0)

    def gap(q):
        return world.distances(q, 1.0)[tool_and_base].min()

    drawn = np.random.default_rng(0).uniform(robot.survey.low, robot.survey.high, (4000, robot.n))
    q = min((q for q in drawn if world.clearance(q, 0.02).distance > 0.015), key=gap)
    J = robot.jacobian(q)
    slope = [(gap(q + 1e-4 * np.linalg.pinv(J)[:, k]) - gap(q)) for k in range(3)]
    force = -20 * np.array(slope) / np.linalg.norm(slope)
    run = simulate(robot, "osc", aim(robot.tip_pose(q), wrench=force), 5, q)
    assert 0 < min(map(gap, run.q[::10])) < gap(q) - 0.002


@each_arm
def test_a_noisy_wanted_force_is_averaged(name):
    plant, controller, pose = bench(name, "osc")
    plant.place_table(0.01)
    noise = np.random.default_rng(0).normal(size=(400, 3))
    run = plant.run(
        controller,
        7,
        lambda t: controller.set_target(aim(pose, wrench=10 * DOWN + noise[int(t / 0.02)])),
    )
    assert run.force[-1000:].mean() == pytest.approx(10, abs=0.5) and run.force[-1000:].std() < 1.5


@each_arm
def test_a_press_whose_surface_drops_away_goes_on_slowly_and_not_far(name):
    plant, controller, pose = bench(name, "osc")
    plant.place_table(0.01)
    force = plant.robot.bodies["mass"].sum()  # 1 N for each kilogram
    controller.set_target(aim(pose, wrench=force * DOWN))
    assert plant.run(controller, 6).force[-50:].mean() == pytest.approx(force, rel=0.03)
    plant.place_table(None)
    run, size = plant.run(controller, 8), plant.robot.survey.size
    assert run.speed.max() < 0.3 and strayed(run, pose[:3, 3]) < 0.14 * size
    assert run.status.state == "unreachable" and run.speed[-1] < 1e-3


@each_arm
@pytest.mark.parametrize("elastic", ["", "motor", "link"])
@pytest.mark.parametrize(("law", "seed"), [("pd", 1), ("osc", 0)])
def test_a_first_reach_on_the_harder_plant(name, elastic, law, seed):
    arm(name)
    seen, true = contact.first_reach(name, law, elastic, seed)
    assert (seen if elastic == "motor" else true) < (1e-3 if elastic else 5e-4)
