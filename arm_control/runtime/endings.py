"""The outcomes of an arm's last tasks, for reports that come less often than tasks end."""

from collections import deque

from arm_control.control.reference.task import Task

# A report needs only the task that the one before it showed. Few others end between two reports.
_KEPT = 8


class RecentTasks:
    """The last few tasks that the control loop has run, other than those that were replaced."""

    def __init__(self) -> None:
        self._latest: Task | None = None
        self._earlier = deque[Task](maxlen=_KEPT)

    def note(self, latest: Task | None) -> None:
        """Take note of the controller's latest task. Call this method in each cycle."""
        if latest is not self._latest:
            # A stream's samples, which replace each other, must not crowd the others out.
            if self._latest and self._latest.outcome != "replaced":
                self._earlier.append(self._latest)
            self._latest = latest

    def outcomes(self) -> dict[int, str]:
        """Return the outcome of each task that has one, by the task's id."""
        tasks = filter(None, [*self._earlier, self._latest])
        return {task.id: task.outcome for task in tasks if task.outcome}
