"""The backend that simulates the arm in the script's own process."""

import threading
import time
from dataclasses import replace
from functools import partial

from arm_control.control.registry import controller_from
from arm_control.drivers.simulated import SimulatedDriver
from arm_control.errors import MotionError
from arm_control.geometry.scenes.scene import EMPTY, Hand, Scene
from arm_control.maths.arrays import Array
from arm_control.model.tooled import require_tool_borne
from arm_control.runtime.backends.base import POLL_INTERVAL, Backend
from arm_control.runtime.backends.recorder import Recorder
from arm_control.runtime.calls.records import Ticket
from arm_control.runtime.loop import ControlLoop
from arm_control.runtime.precompile import compile_kernels, parts_for
from arm_control.runtime.sampling import Samplers
from arm_control.runtime.setup import Setup
from arm_control.runtime.station import Station
from arm_control.runtime.worker import InlineWorker
from arm_control.settings.vocabulary import EFFORT, Settings
from arm_control.sim.plant import Plant
from arm_control.sim.sensors import Sensors


class SimulatedBackend(Backend):
    """A backend that runs the controller against a PyBullet plant, whose gripper starts open.

    Whichever thread waits for a call ticks the loop, so time passes only while a call waits.
    """

    real = False

    def __init__(self, setup: Setup) -> None:
        settings, self.robot, scene = setup
        self.settings = settings
        self._tick_lock = threading.RLock()
        self._closed = False
        self._watched = settings.gui or settings.wants_page
        self._due = 0.0
        self._build(settings, scene)
        self.samplers = Samplers(self.station.observers, lambda: self.settings, self.effort)
        self._recorder = Recorder(self, settings.record) if settings.record else None
        self.step()

    def restart(self, q: Array, scene: Scene, seed: int) -> None:
        """Begin the simulation anew, so that nothing of the past bears on what follows.

        The law, its options and the tool stay, and recordings go on. Running calls are stopped.

        Args:
            q: The joint positions to start from, in rad or m, shape (n,).
            scene: The obstacles.
            seed: The seed of the sensors' noise.

        Raises:
            ArmControlError: The arm cannot bear its tool there. Nothing is then changed.
        """
        require_tool_borne(self.robot, q, self.settings.command_interface == EFFORT)
        with self._tick_lock:
            old = self.station
            stops = old.executive.stops
            old.do_jobs()
            old.executive.stop()
            old.loop.driver.close()
            self._build(replace(self.settings, initial_positions=tuple(q), seed=seed), scene)
            self.station.observers = old.observers
            self.station.executive.stops = stops
            self.step()

    def _build(self, settings: Settings, scene: Scene) -> None:
        """Make the plant, the controller and their station, at time zero."""
        robot = self.robot
        controller = controller_from(settings, robot, scene)
        gripper = robot.shapes.gripper
        dt = controller.dt
        interface = settings.command_interface
        hand = Hand(gripper.widest) if gripper else None
        start = robot.start(settings.initial_positions, Scene(scene, hand=hand))
        require_tool_borne(robot, start, interface == EFFORT)
        self.plant = plant = Plant(robot, dt, settings, settings.drives_add_gravity, interface)
        driver = SimulatedDriver(plant, Sensors(dt, settings, robot), bool(settings.wrench_topic))
        plant.reset(start)
        plant.set_scene(scene)
        if gripper:
            plant.cell.put_fingers(gripper.widest)
        driver.fingers = plant.cell
        loop = ControlLoop(controller, driver, settings)
        self.station = station = Station(loop, InlineWorker(), robot)
        station.scenes.on_swap = plant.set_robot  # The tool changes in the same step for both.
        station.scenes.on_change = self._update_plant

    def step(self) -> None:
        """Take one control step, in the scene with every edit so far."""
        self.station.scenes.tick()
        self.station.loop.tick()
        self.station.serve()
        if self._watched:  # For a viewer, simulated time keeps to the wall clock.
            now = time.monotonic()
            self._due = max(self._due + self.plant.dt, now - POLL_INTERVAL)
            time.sleep(max(self._due - now, 0.0))

    def _update_plant(self) -> None:
        """Note the tool, and give the plant the scene, that have come into force."""
        self.robot = self.station.scenes.robot
        self.plant.set_scene(self.station.loop.controller.scene)

    def effort(self) -> Array:
        """Return the efforts that the plant's drives have applied, in N·m or N."""
        return self.plant.effort

    def submit(self, ticket: Ticket) -> None:
        """Begin a call now, or leave it to the thread that is ticking the loop."""
        self.station.later(partial(self.station.executive.submit, ticket))
        if self._tick_lock.acquire(blocking=False):
            try:
                self.station.do_jobs()
            finally:
                self._tick_lock.release()

    def finish(self, ticket: Ticket) -> None:
        """Tick the loop until a call is done."""
        while not ticket.done:
            if self._tick_lock.acquire(timeout=POLL_INTERVAL):
                try:
                    if self._closed:
                        raise MotionError("disconnected", "the arm has been closed")
                    self.station.do_jobs()
                    if not ticket.done:
                        self.step()
                finally:
                    self._tick_lock.release()

    def change(self, settings: Settings, names: list[str]) -> None:
        """Make a controller with the new settings, and tick the loop until it has taken over."""
        compile_kernels(parts_for(settings))
        controller = controller_from(settings, self.robot, EMPTY)
        taken = Ticket("set", {})
        then = partial(setattr, taken, "done", True)
        self.station.later(partial(self.station.scenes.switch, controller, then))
        self.finish(taken)

    def close(self) -> None:
        """Disconnect from PyBullet, and finish any recording."""
        with self._tick_lock:
            self._closed = True
            self.station.loop.driver.close()
            if self._recorder:
                self._recorder.close()
