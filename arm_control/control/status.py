"""How a controller is getting on with its task."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Status:
    """A controller's report at its last step."""

    state: str = "holding"
    """holding (no target), moving, reached, stalled (short of it), unreachable, or collided."""
    message: str = ""
    """Why the target cannot be met, or what unusual thing the controller is doing."""
    error: float = 0.0
    """The tip's distance from the target in the controlled directions, m."""
    angle_error: float = 0.0
    """The tip's angle from a pose, or the farthest that a joint is from a joint target, rad."""
    mobility: float = 1.0
    """The smallest scaled singular value of the task; zero at a singularity."""
    saturated: bool = False
    """Whether an effort is at its limit."""
    goal: tuple[float, ...] | None = None
    """The target, as a point in the root link, m."""
    task: int = 0
    """The `Task.id` of the latest task; 0 before the first."""
    outcome: str = ""
    """That task's `Task.outcome`."""
    reason: str = ""
    """Why it failed."""
    given_at: float | None = None
    """Its `Task.given_at`, if that is known."""
