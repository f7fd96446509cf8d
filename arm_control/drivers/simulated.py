"""The simulated arm as a driver. Its time passes only as the control loop ticks."""

from arm_control.drivers.protocol import ManagedDriver, Note, Reading
from arm_control.maths.arrays import Array
from arm_control.sim.plant import Plant
from arm_control.sim.sensors import Sensors


class SimulatedDriver(ManagedDriver):
    """Measures a plant through its sensors, and steps it once for each command."""

    def __init__(self, plant: Plant, sensors: Sensors, has_wrist: bool) -> None:
        self.plant, self._sensors, self._has_wrist = plant, sensors, has_wrist
        self.noise, self._steps = sensors.spread, 0
        self.reading: Reading
        """The last measurement."""
        self.command: Array | None = None
        """The command in force."""

    def read(self, patience: float) -> Reading | None:
        """Measure the plant as it is now."""
        plant, sensors = self.plant, self._sensors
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
        """Return the simulated time, s."""
        return self._steps * self.plant.dt

    def sleep(self, seconds: float) -> None:
        """Run the plant on under the last command, for one period whatever is asked."""
        self._step()

    def poses(self) -> dict[int, Array]:
        """Return where the loose objects truly are."""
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
