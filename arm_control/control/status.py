"""The report of a controller's progress with its task."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Status:
    """A controller's report at its last step, which `Controller.status` returns."""

    state: str = "holding"
    """One of holding (no target), moving, reached, stalled (short of it), unreachable, collided."""
    message: str = ""
    """Why the target cannot be met, or what unusual thing the controller is doing."""
    error: float = 0.0
    """The tip's distance from the target in the controlled directions, in m."""
    angle_error: float = 0.0
    """The tip's angle from a pose in the controlled directions, or the worst joint's, in rad."""
    mobility: float = 1.0
    """The smallest singular value of the task's scaled Jacobian, which is zero at a singularity."""
    saturated: bool = False
    """Whether an effort is at its limit."""
    goal: tuple[float, ...] | None = None
    """The target as a point in the root link's frame, in m, or None if there is no target."""
    task: int = 0
    """The `Task.id` of the latest task, or 0 before the first."""
    outcome: str = ""
    """The latest task's `Task.outcome`."""
    reason: str = ""
    """Why the latest task failed, if it did."""
    given_at: float | None = None
    """The latest task's `Task.given_at`, in s, or None if that time is unknown."""
    late_chunks: int = 0
    """How many chunks of actions have been ignored, because they lay wholly in the past."""
