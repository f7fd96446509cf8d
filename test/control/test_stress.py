"""Seeded sequences of events break no invariant. benchmarks/stress.py runs thousands."""

import pytest
from support import arm

pytest.importorskip("mujoco")

from benchmarks.stress import sequence

FOUND = {
    (117, "step"): "a hand that is learned as viscous friction drives a soft arm",
    (139, "step"): "stiction compensation carries a joint past its speed limit",
    (204, "step"): "a load that the model lacks carries the tip past max_speed",
    (322, "step"): "a push is learned as a rotor, and max_speed flings the wrist",
    (603, "step"): "a stop within 10 ms flings a light wrist",
    (676, "smooth"): "a limit on the effort's rate makes a knock ring",
    (802, "smooth"): "a stream that ends in an obstacle has no outcome",
    (632, "step"): "a wall is learned as a heavier wrist, which rings once the wall has gone",
    (10087, "smooth"): "a hand on a moving arm is learned as rotors, and the wrist runs away",
    (1003, "smooth"): "a contact is learned as a tool, and the last joint rings",
    (20096, "smooth"): "a joint with an unknown rotor catches up past its speed limit",
    (50182, "step"): "a moment with no mass is learned, and a fast move flings the wrist",
    (50435, "step"): "a hand is learned as a weightless pendulum, and the wrist swings",
    (21793, "smooth"): "a false moment hides the wrist's inertia, which is then learned as a force",
    (71223, "smooth"): "a hand is learned as viscous friction, and cancelling it spins the wrist",
    (21183, "step"): "a rotor that is learned as a load carries a wrist past its speed limit",
    (21759, "step"): "a late answer to a command that turns sharply is taken for a knock",
}
FOUND_AS_DRAWN = {
    80104: "the damper into a table and those along it, solved apart, make the tip skid",
    80109: "a goal within rounding of a moving setpoint leaves it no speed",
    81301: "a turning stiffness outlives the rotors that it was learned from",
    81572: "commands that catch up with the ideal arm pass max_speed",
    82466: "a creep that was learned from friction presses velocity drives into a table",
    85102: "a joint that leans on a table is thought to move, and braking it flips the wrist",
    92137: "a first move on unknown rotors passes a speed limit",
    92197: "an arm coasts on from the end of a stream's extrapolation",
    92201: "an attractor carries a stream past its last sample",
    94305: "a stream asks for more than a speed limit, and holding that joint swings the wrist",
    113101: "an arm coasts far past the end of a fast stream",
    94144: "a push at the start is learned as a tool and a rotor, and the wrist passes its speed",
    113369: "a push at the start is learned as a lopsided tool, and the wrist runs away",
    121001: "a joint makes up for one that an obstacle holds, and passes its own samples",
}


@pytest.mark.parametrize("seed", [*range(4), *FOUND_AS_DRAWN])
def test_a_sequence_breaks_no_invariant(seed):
    arm("ur10")
    _, broken, story = sequence(seed)
    assert not broken, story


@pytest.mark.parametrize(("seed", "reference"), FOUND)
def test_a_fault_that_was_found_stays_mended(seed, reference):
    arm("ur10")
    _, broken, story = sequence(seed, reference=reference, command_interface="effort")
    assert not broken, story
