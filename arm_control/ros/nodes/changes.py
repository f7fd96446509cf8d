"""A new controller or scene, made ready off the loop and then handed to it."""

import math
import threading
import time
from collections.abc import Callable

from arm_control.control.controller import Controller
from arm_control.control.registry import controller_from
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene
from arm_control.ros.nodes.base import BESIDE_THE_LOOP, ArmNode
from arm_control.runtime.precompile import SHAPES, compile_kernels, parts_for
from arm_control.runtime.warm_up import rehearse, rehearse_scene
from arm_control.settings.vocabulary import ControlOptions, Settings

_QUEUED = 0.05  # s: a request that is served this soon after another may have waited behind it


class Changes:
    """Its two methods run in two lanes. All that is slow happens there, and nothing on the loop."""

    def __init__(self, owner: ArmNode, controller: Controller) -> None:
        self._owner, self._newest = owner, controller
        self._scene, self._handing = controller.scene, threading.Lock()
        self._began = self._ended = self.stopped_at = -math.inf
        """``stopped_at`` is when the arm was last told to stop, by `time.monotonic`."""
        self._rehearsed = owner.robot.has_shapes or bool(self._scene)
        rehearse(owner.settings, owner.robot)
        if self._rehearsed:
            rehearse_scene(owner.robot)

    def settings(self, new: Settings, moves: bool, take: Callable[[Controller], None]) -> None:
        """Have the loop ``take`` the controller for new settings. Bad ones raise.

        So does a change that ``moves`` the arm, if a stop has overtaken it.
        """
        owner, now, controller = self._owner, time.monotonic(), self._newest
        self._began = now if now - self._ended > _QUEUED else self._began
        names = ("controller", "speed_cap", *ControlOptions.names())
        if any(getattr(new, name) != getattr(owner.settings, name) for name in names):
            with owner.preparing(f"the {new.controller} controller"):
                controller = controller_from(new, owner.robot, self._scene)
                compile_kernels(parts_for(new), BESIDE_THE_LOOP)
                rehearse(new, owner.robot)
            self._ended = time.monotonic()
        if moves and self._began <= self.stopped_at <= self._ended:
            raise ArmControlError("the arm was stopped while this change waited; send it again")
        with self._handing:
            if controller is not self._newest and controller.scene is not self._scene:
                controller.set_scene(self._scene)
            self._newest = controller
            owner.later(lambda: take(controller))

    def scene(self, scene: Scene) -> None:
        """Have the loop keep clear of it."""
        owner = self._owner
        if not self._rehearsed:
            with owner.preparing("collision avoidance"):
                compile_kernels(SHAPES, BESIDE_THE_LOOP)
                rehearse_scene(owner.robot)
            self._rehearsed = True
        with self._handing:
            controller, self._scene = self._newest, scene
            world = controller.world_for(scene)

            def take() -> None:
                if scene is self._scene or controller is not self._newest:  # Else a newer follows.
                    controller.set_scene(scene, world)

            owner.later(take)
