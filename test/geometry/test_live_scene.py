"""MoveIt's live scene, as whole scenes and as differences build it up."""

import pytest
from support import arm

from arm_control import ArmControlError, Scene
from arm_control.geometry.scenes.live import LiveScene

ADD, REMOVE, APPEND, MOVE = "0123"


def thing(name, x=0.0, operation=ADD, frame="world"):
    shapes = [{"type": "2", "dimensions": ["0.05"]}] if operation in (ADD, APPEND) else []
    pose = {"position": {"x": str(x)}}
    header = {"frame_id": frame}
    return {
        "id": name,
        "header": header,
        "pose": pose,
        "primitives": shapes,
        "operation": operation,
    }


def message(*things, is_diff=True, attached=(), **more):
    state = {
        "joint_state": {"name": ["shoulder"]},
        "multi_dof_joint_state": {"transforms": []},
        "attached_collision_objects": [{"link_name": "tool0", "object": each} for each in attached],
        "is_diff": is_diff,
    }
    return {
        "is_diff": is_diff,
        "robot_state": state,
        "world": {"collision_objects": list(things)},
        "allowed_collision_matrix": {"entry_names": [], "default_entry_names": []},
        **{name: [] for name in ("fixed_frame_transforms", "link_padding", "link_scale")},
        **more,
    }


def after(live, *messages):
    for each in messages:
        assert live.take(each)
    return live.scene(Scene(floor=-1), arm("two_link"), "topic")


def places(scene):
    """The name and x of each obstacle, after the floor."""
    return [(each.name, round(each.position[0], 6)) for each in list(scene)[1:]]


def test_objects_are_added_replaced_moved_and_removed():
    live = LiveScene()
    whole = message(thing("a", 1), thing("b", 2), is_diff=False)
    assert places(after(live, whole, message(thing("a", 3)))) == [("a", 3), ("b", 2)]
    moves = (message(thing("b", x, MOVE)) for x in (4, 5))
    assert places(after(live, *moves, message(thing("a", 0, REMOVE)))) == [("b", 5)]
    assert places(after(live, message(thing("b", 6, APPEND)))) == [("b", 5), ("b", 6)]
    assert places(after(live, whole)) == [("a", 1), ("b", 2)]
    assert not live.take(whole) and not live.take(message())
    assert len(after(live, message(thing("", 0, REMOVE)))) == 1


def test_an_object_is_picked_up_and_put_down():
    live = LiveScene()
    picked = message(attached=[thing("cup", frame="tool0")])
    scene = after(live, message(thing("cup", 1)), picked)
    assert not places(scene) and [each.name for each in scene.rules.attached] == ["cup"]
    assert not live.take(message())
    scene = after(live, message(thing("cup", 2)))
    assert places(scene) == [("cup", 2)] and not scene.rules.attached


def test_rules_last_until_they_are_replaced_and_a_bad_object_until_it_is_removed():
    live = LiveScene()
    padded = message(link_padding=[{"link_name": "forearm", "padding": "0.02"}])
    with pytest.raises(ArmControlError, match=r"'lost'.*'odom'"):
        after(live, padded, message(thing("lost", frame="odom")))
    assert after(live, message(thing("lost", 0, REMOVE))).rules.padding == (("forearm", 0.02),)
