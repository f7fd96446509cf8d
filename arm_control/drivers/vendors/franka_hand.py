"""The program that works a Franka Hand for the driver in franka.py.

pylibfranka holds Python's interpreter lock for a whole stroke of the fingers, and the arm stops
after 20 ms without a command. So the Hand needs a process of its own. The program takes the arm's
address as its argument, and answers each line of JSON, ``[width, force]``, with the gap that was
reached or the text of an error.
"""

import json
import sys
from typing import Any

# The speed at which the gap changes, in m/s. It is half of what the Hand can do.
_SPEED = 0.05
# The largest force that the Hand can keep up, in N.
_MAX_FORCE = 70.0
# The Hand lets go unless a grasp ends within this distance of the width asked, in m. The distance
# exceeds the whole stroke, since the object's width is not known.
_EPSILON = 0.1


def grip(hand: Any, width: float, force: float) -> float:
    """Grasp with ``force`` N if ``width`` is zero, or else move to it. Return the gap, in m."""
    state = hand.read_once()
    if state.max_width <= 0:
        raise RuntimeError("it does not know its stroke; initialise it in Desk")
    if width > 0:
        hand.move(min(width, state.max_width), _SPEED)
    elif not state.is_grasped:  # A second grasp would fail, and let go.
        hand.grasp(0.0, _SPEED, min(force, _MAX_FORCE), _EPSILON, _EPSILON)
    return max(float(hand.read_once().width), 0.0)


def serve(address: str) -> None:
    """Answer requests until the driver closes the pipe. The first request connects to the Hand."""
    import pylibfranka

    hand = None
    for line in sys.stdin:
        answer: float | str
        try:
            hand = hand or pylibfranka.Gripper(address)
            answer = grip(hand, *json.loads(line))
        except (RuntimeError, pylibfranka.FrankaException) as error:
            hand, answer = None, str(error)
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    serve(sys.argv[1])
