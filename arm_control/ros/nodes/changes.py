"""This module prepares a new controller or scene off the loop, and then hands it to the loop."""

import math
import threading
import time
from collections.abc import Callable

from arm_control.control.registry import controller_from, offered_controllers
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import EMPTY
from arm_control.ros.messages.obstacles import TOPIC
from arm_control.ros.nodes.base import COMPILER_NICENESS, ArmNode
from arm_control.runtime.pacing import IDLE
from arm_control.runtime.precompile import SHAPES, compile_kernels, parts_for
from arm_control.runtime.station import Station
from arm_control.runtime.warm_up import rehearse, warm_up_scene
from arm_control.settings.vocabulary import ControlOptions, Settings

_QUEUED = 0.05  # A request that is served this soon after another, in s, may have waited behind it.


class Changes:
    """Applies changes of settings and of the scene to the controller's node.

    `settings` and `scene` each run in a lane of the executor, so that nothing slow happens on the
    loop's thread.

    Args:
        owner: The controller's node.
        station: The control loop, with its scenes and its executive.
    """

    def __init__(self, owner: ArmNode, station: Station) -> None:
        self._owner = owner
        self._station = station
        self._scenes = station.scenes
        self._began = -math.inf
        self._ended = -math.inf
        self.stopped_at = -math.inf
        """The time at which the arm was last told to stop, by `time.monotonic`."""
        self._shared = station.scenes.edits
        self._sharing = False
        self._restored = 0
        self.offered = offered_controllers(owner.settings.controller)
        """The controllers that the node may change to."""
        station.scenes.on_change = self._share
        rehearse(owner.settings, owner.robot)
        if owner.robot.has_shapes or station.scenes.base:
            warm_up_scene(owner.robot)
        else:
            station.scenes.prepare = self._load_shape_kernels

    def has_scene(self) -> bool:
        """Return whether the other nodes' scene is in force, so that driving may begin."""
        if not self._owner.scene_input.gathering:
            return True
        gathered = self._owner.scene_input.has_every_copy()
        self._owner.do_jobs()
        self._scenes.tick()
        return gathered and self._scenes.has(self._restored)

    def settings(self, new: Settings, moves: bool, take: Callable[[bool], None]) -> None:
        """Put new settings in force, and wait until the loop has taken them.

        Args:
            new: All the settings, with the new values.
            moves: Whether the change would move the arm.
            take: A function that the loop calls at the end, with whether the arm may still be
                moved.

        Raises:
            ArmControlError: The settings are bad, or the change would move the arm and a stop has
                overtaken it. Nothing is then changed.
        """
        if new.controller not in self.offered:
            raise ArmControlError(
                f"a running node loads no code, and offers {', '.join(self.offered)}; "
                f"start it with controller:={new.controller}"
            )
        owner = self._owner
        now = time.monotonic()
        controller = None
        taken = threading.Event()
        if now - self._ended > _QUEUED:
            self._began = now
        names = ("controller", "speed_cap", *ControlOptions.names())
        if any(getattr(new, name) != getattr(owner.settings, name) for name in names):
            with owner.preparing(f"the {new.controller} controller"):
                controller = controller_from(new, owner.robot, EMPTY)
                compile_kernels(parts_for(new), COMPILER_NICENESS)
                rehearse(new, owner.robot)
            self._ended = time.monotonic()
        if moves and self._began <= self.stopped_at <= self._ended:
            raise ArmControlError("the arm was stopped while this change waited; send it again")

        def then() -> None:
            take(self.stopped_at < now)
            taken.set()

        owner.later(lambda: self._scenes.switch(controller, then) if controller else then())
        while not (taken.wait(IDLE) or self._station.loop.leaving):
            pass
        if controller:
            self._ended = time.monotonic()

    def scene(self) -> None:
        """Have the loop avoid the markers, and restore the edits that an earlier controller had."""
        obstacles = self._owner.obstacles
        gathering = self._owner.scene_input.gathering
        base = obstacles.base
        edits = obstacles.edits
        refusal = obstacles.refusal

        def take() -> None:
            scenes = self._scenes
            try:
                if base is not scenes.base:
                    scenes.rebase(base)
                if gathering and edits is not self._shared:
                    self._station.executive.handling.restore(edits)
                    self._shared = edits
                    self._restored = scenes.edition
            except ArmControlError as error:
                self._owner.refuse(TOPIC, error)
            scenes.refuse(refusal)

        self._owner.later(take)

    def _share(self) -> None:
        """Tell the other nodes of scripts' edits. Edits that come meanwhile go out together."""

        def share() -> None:
            self._sharing = False
            self._owner.scene_input.share(self._shared)

        self._owner.robot = self._scenes.robot
        if self._scenes.edits is not self._shared:
            queued = self._sharing
            self._shared = self._scenes.edits
            self._sharing = True
            if not queued:
                self._owner.executor.put(self._owner.scene_lane, share)

    def _load_shape_kernels(self) -> None:
        with self._owner.preparing("collision avoidance"):
            compile_kernels(SHAPES, COMPILER_NICENESS)
            warm_up_scene(self._owner.robot)
