"""Seeded sequences of events break no invariant. benchmarks/stress.py runs thousands."""

import pytest
from support import arm

pytest.importorskip("mujoco")

from benchmarks.stress import sequence

FOUND = {
    117: "a hand that is learned as viscous friction drives a soft arm",
    139: "stiction compensation carries a joint past its speed limit",
    204: "a load that the model lacks carries the tip past max_speed",
    322: "a push is learned as a rotor, and max_speed flings the wrist",
}


@pytest.mark.parametrize("seed", [*range(30), *FOUND])
def test_a_sequence_breaks_no_invariant(seed):
    arm("ur10")
    _, broken, story = sequence(seed)
    assert not broken, story
