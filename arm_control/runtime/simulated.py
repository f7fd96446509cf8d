"""An arm that is simulated in the script's own process. Time passes only while a call waits."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Hand, Scene
from arm_control.maths.arrays import Array
from arm_control.runtime.local import Local
from arm_control.runtime.records import Edits, Ticket
from arm_control.settings.vocabulary import Settings
from arm_control.sim.plant import Plant
from arm_control.sim.sensors import Sensors


class Simulated(Local):
    """Its gripper starts open."""

    def __init__(self, robot: Any, given: Mapping[str, Any]) -> None:
        super().__init__(robot, given, "reach.yaml")
        robot, settings, dt = self.robot, self.settings, self.controller.dt
        self.plant = Plant(
            robot, dt, settings, settings.drives_add_gravity, settings.command_interface
        )
        self._sensors, self._steps = Sensors(dt, settings, robot), 0
        gripper = robot.shapes.gripper
        self.fingers = self.plant.cell if gripper else None
        hand = Hand(gripper.widest) if gripper else None
        self.plant.reset(robot.start(settings.initial_positions, Scene(self.base, hand=hand)))
        self.plant.set_scene(self.base)
        if gripper:
            self.plant.cell.put_fingers(gripper.widest)
        self.step()

    def step(self) -> None:
        """Take one control step."""
        plant, controller, sensors = self.plant, self.controller, self._sensors
        felt = [sensors.feel(plant.wrist_reading())] if self.settings.wrench_topic else []
        plant.drive(
            controller.step(self._steps * plant.dt, *sensors.measure(plant.q, plant.dq), *felt)
        )
        self._steps += 1
        self.executive.tick()
        if self.settings.gui:  # Someone is watching.
            time.sleep(plant.dt)

    def submit(self, ticket: Ticket) -> None:
        """See `Backend`."""
        self.executive.submit(ticket)

    def finish(self, ticket: Ticket) -> None:
        """See `Backend`."""
        while not ticket.done:
            self.step()

    def change(self, settings: Settings, names: list[str]) -> None:
        """See `Backend`."""
        self.swap(self._controller(settings, self.controller.scene))
        self.step()

    def close(self) -> None:
        """See `Backend`."""
        self.plant.close()

    def edit(self, edits: Edits, then: Callable[[ArmControlError | None], None]) -> None:
        """The plant gets the scene too."""
        super().edit(edits, then)
        self.plant.set_scene(self.controller.scene)

    def poses(self) -> dict[int, Array]:
        """See `Host`."""
        return self.plant.cell.poses(self.plant.q)
