"""This module keeps MoveIt's live scene, which comes as whole scenes and as differences."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from arm_control.geometry.scenes.planning_scene import from_tree
from arm_control.geometry.scenes.scene import Scene
from arm_control.model.robot import Robot

Tree = dict[str, Any]
"""A message's fields by name, with every number as text, as in a scene that is read from YAML."""

_ADD, _REMOVE, _MOVE = "0", "1", "3"
# A difference leaves these lists as they are if it has them empty.
_LISTS = ("fixed_frame_transforms", "link_padding", "link_scale")
_MATRIX = "allowed_collision_matrix"
_BASE = "multi_dof_joint_state"


class LiveScene:
    """The state that a sequence of PlanningScene messages has built up."""

    def __init__(self) -> None:
        self._objects = dict[str, list[Tree]]()
        """The operations that have made each object of the world what it is, by its id."""
        self._attached = dict[str, list[Tree]]()
        self._rules = Tree()
        self._base = Tree()

    def take(self, message: Tree) -> bool:
        """Apply a PlanningScene, and return whether it has changed what the arm must avoid."""
        before = dict(self._objects), dict(self._attached), dict(self._rules), self._base
        state = message["robot_state"]
        if not message["is_diff"]:
            self._objects.clear()
            self._rules.clear()
        has_state = state["joint_state"]["name"] or state["attached_collision_objects"]
        if not message["is_diff"] or (has_state and not state["is_diff"]):
            self._attached.clear()
        for name in _LISTS:
            if message[name]:
                self._rules[name] = message[name]
        if message[_MATRIX]["entry_names"] or message[_MATRIX]["default_entry_names"]:
            self._rules[_MATRIX] = message[_MATRIX]
        if state[_BASE]["transforms"]:
            self._base = state[_BASE]
        for item in state["attached_collision_objects"]:
            self._attach(item)
        for item in message["world"]["collision_objects"]:
            _apply(self._objects, item, item)
            if item["operation"] == _ADD:  # That is how a difference says that it was put down.
                self._attached.pop(item["id"], None)
        return before != (self._objects, self._attached, self._rules, self._base)

    def scene(self, fixed: Scene, robot: Robot, source: str) -> Scene:
        """Return the live scene joined to a fixed one.

        Args:
            fixed: The obstacles that the settings give.
            robot: The arm, whose links the messages may name.
            source: The topic's name, for error messages.

        Raises:
            ArmControlError: The scene has something that cannot be obeyed.
        """
        attached = [item for items in self._attached.values() for item in items]
        objects = [item for items in self._objects.values() for item in items]
        state = {"attached_collision_objects": attached, _BASE: self._base}
        tree = {"world": {"collision_objects": objects}, "robot_state": state, **self._rules}
        live = from_tree(tree, Path(source), robot)
        live.rules.check(robot)
        rules = live.rules.including(fixed.rules)
        if fixed.rules.listed:  # The user's own matrix overrides MoveIt's.
            own = fixed.rules
            rules = replace(rules, listed=own.listed, allowed=own.allowed, defaults=own.defaults)
        return Scene([*fixed, *live], rules=rules)

    def _attach(self, item: Tree) -> None:
        """Apply an AttachedCollisionObject, which takes its namesake out of the world."""
        thing = item["object"]
        _apply(self._attached, thing, item)
        if thing["operation"] == _ADD:
            self._objects.pop(thing["id"], None)


def _apply(histories: dict[str, list[Tree]], thing: Tree, item: Tree) -> None:
    """Add ``item``, which is or holds the CollisionObject ``thing``, to that object's history."""
    name = thing["id"]
    operation = thing["operation"]
    if operation == _REMOVE:
        for removed in [name] if name else list(histories):
            histories.pop(removed, None)
        return
    history = [] if operation == _ADD else histories.get(name, [])
    if operation == _MOVE and not history:  # MoveIt ignores that too.
        return
    if operation == _MOVE and history[-1].get("operation") == _MOVE:
        history = history[:-1]
    histories[name] = [*history, item]
