"""The driver of the simulated arm, whose time passes only as the control loop ticks."""

from arm_control.drivers.protocol import ManagedDriver, Note, Reading
from arm_control.maths.arrays import Array
from arm_control.sim.plant import Plant
from arm_control.sim.sensors import Sensors


class SimulatedDriver(ManagedDriver):
    """A driver that measures a simulated plant, and steps it once for each command.

    Args:
        plant: The simulated arm.
        sensors: The model of the sensors through which the plant is measured.
        has_wrist: Whether readings include a wrist sensor's wrench.
    """

    def __init__(self, plant: Plant, sensors: Sensors, has_wrist: bool) -> None:
        self.plant = plant
        self._sensors = sensors
        self._has_wrist = has_wrist
        self.noise = sensors.spread
        self._steps = 0
        self.reading: Reading
        """The last measurement of the plant."""
        self.command: Array | None = None
        """The command in force. Until the first command it is None, and the plant is braked."""

    def read(self, patience: float) -> Reading | None:
        """Measure the plant as it is now."""
        plant = self.plant
        sensors = self._sensors
        q, dq = sensors.measure(plant.q, plant.dq)
        wrench = sensors.feel(plant.wrist_reading()) if self._has_wrist else None
        self.reading = Reading(self.now(), q, dq, wrench, Note.NONE if self._steps else Note.RESET)
        return self.reading

    def write(self, command: Array) -> None:
        """Run the plant for one period under a command."""
        self.command = command
        self._step()

    def park(self, command: Array) -> None:
        """Run the plant for one period under the safe command."""
        self.write(command)

    def now(self) -> float:
        """Return the simulated time, in s."""
        return self._steps * self.plant.dt

    def sleep(self, seconds: float) -> None:
        """Run the plant for one period under the last command, whatever ``seconds`` is."""
        self._step()

    def poses(self) -> dict[int, Array]:
        """Return the true (4, 4) poses of the loose objects, by each object's identity."""
        return self.plant.cell.poses(self.plant.q)

    def close(self) -> None:
        """Disconnect from PyBullet."""
        self.plant.close()

    def _step(self) -> None:
        if self.command is None:
            self.plant.brake()
        else:
            self.plant.drive(self.command)
        self._steps += 1
