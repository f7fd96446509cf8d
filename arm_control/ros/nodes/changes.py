"""A new controller or scene, made ready off the loop and then handed to it."""

import math
import threading
import time
from collections.abc import Callable

from arm_control.control.registry import controller_from, offered_controllers
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import EMPTY
from arm_control.ros.messages.obstacles import TOPIC
from arm_control.ros.nodes.base import BESIDE_THE_LOOP, ArmNode
from arm_control.runtime.pacing import IDLE
from arm_control.runtime.precompile import SHAPES, compile_kernels, parts_for
from arm_control.runtime.station import Station
from arm_control.runtime.warm_up import rehearse, rehearse_scene
from arm_control.settings.vocabulary import ControlOptions, Settings

_QUEUED = 0.05  # s: a request that is served this soon after another may have waited behind it


class Changes:
    """`settings` and `scene` run in two lanes, so that nothing slow happens on the loop."""

    def __init__(self, owner: ArmNode, station: Station) -> None:
        self._owner, self._station, self._scenes = owner, station, station.scenes
        self._began = self._ended = self.stopped_at = -math.inf
        """``stopped_at`` is when the arm was last told to stop, by `time.monotonic`."""
        self._shared, self._sharing, self._restored = station.scenes.edits, False, 0
        self.offered = offered_controllers(owner.settings.controller)
        """The controllers that the node may change to."""
        station.scenes.on_change = self._share
        rehearse(owner.settings, owner.robot)
        if owner.robot.has_shapes or station.scenes.base:
            rehearse_scene(owner.robot)
        else:
            station.scenes.prepare = self._load_shape_kernels

    def has_scene(self) -> bool:
        """Say whether the scene that the other nodes had is in force, so that driving may begin."""
        if not self._owner.scene_input.gathering:
            return True
        gathered = self._owner.scene_input.has_every_copy()
        self._owner.do_jobs()
        self._scenes.tick()
        return gathered and self._scenes.has(self._restored)

    def settings(self, new: Settings, moves: bool, take: Callable[[bool], None]) -> None:
        """Put new settings in force. Bad ones raise, and change nothing.

        So does a change that ``moves`` the arm, if a stop has overtaken it. The loop calls ``take``
        at the end, and says whether the arm may still be moved.
        """
        if new.controller not in self.offered:
            raise ArmControlError(
                f"a running node loads no code, and offers {', '.join(self.offered)}; "
                f"start it with controller:={new.controller}"
            )
        owner, now, controller, taken = self._owner, time.monotonic(), None, threading.Event()
        self._began = now if now - self._ended > _QUEUED else self._began
        names = ("controller", "speed_cap", *ControlOptions.names())
        if any(getattr(new, name) != getattr(owner.settings, name) for name in names):
            with owner.preparing(f"the {new.controller} controller"):
                controller = controller_from(new, owner.robot, EMPTY)
                compile_kernels(parts_for(new), BESIDE_THE_LOOP)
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
        self._ended = time.monotonic() if controller else self._ended

    def scene(self) -> None:
        """Have the loop keep clear of the markers, and take up what an earlier controller had."""
        obstacles, gathering = self._owner.obstacles, self._owner.scene_input.gathering
        base, edits, refusal = obstacles.base, obstacles.edits, obstacles.refusal

        def take() -> None:
            scenes = self._scenes
            try:
                if base is not scenes.base:
                    scenes.rebase(base)
                if gathering and edits is not self._shared:
                    self._station.executive.handling.restore(edits)
                    self._shared, self._restored = edits, scenes.edition
            except ArmControlError as error:
                self._owner.refuse(TOPIC, error)
            scenes.refuse(refusal)

        self._owner.later(take)

    def _share(self) -> None:
        """Tell the other nodes of scripts' edits. Those that come meanwhile go out together."""

        def share() -> None:
            self._sharing = False
            self._owner.scene_input.share(self._shared)

        if self._scenes.edits is not self._shared:
            self._shared, queued, self._sharing = self._scenes.edits, self._sharing, True
            if not queued:
                self._owner.executor.put(self._owner.scene_lane, share)

    def _load_shape_kernels(self) -> None:
        with self._owner.preparing("collision avoidance"):
            compile_kernels(SHAPES, BESIDE_THE_LOOP)
            rehearse_scene(self._owner.robot)
