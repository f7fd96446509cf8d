"""Control of robot arms. Nothing here needs ROS.

Names are imported on first use, so that the command line starts without loading numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

from arm_control.errors import ArmControlError, ArmControlWarning, MotionError

if TYPE_CHECKING:
    from arm_control import costs
    from arm_control.arm.arm import Arm
    from arm_control.arm.handle import Handle
    from arm_control.control.controller import Controller
    from arm_control.control.laws.mpc import MPC
    from arm_control.control.protection.limit import Limit, approach_speed
    from arm_control.control.records import Setpoint
    from arm_control.control.reference.chunks import Chunk
    from arm_control.control.reference.jogging import Jog, JogJoints
    from arm_control.control.reference.motions.motion import Motion, Segment, rest_at
    from arm_control.control.reference.task import Task
    from arm_control.control.registry import make_controller
    from arm_control.control.status import Status
    from arm_control.drivers.kinds import ArmKind, PackagedFile
    from arm_control.drivers.protocol import Driver
    from arm_control.geometry.scenes.files import load_scene
    from arm_control.geometry.scenes.frames import frame_from_points
    from arm_control.geometry.scenes.obstacles import Box, Cylinder, Mesh, Sphere
    from arm_control.geometry.scenes.scene import Scene
    from arm_control.geometry.tool import Tool
    from arm_control.geometry.tool_file import load_tool
    from arm_control.loading import load_robot
    from arm_control.maths.discrete import compensate_lowpass, zoh
    from arm_control.maths.orthogonal import gram_schmidt
    from arm_control.model.calibration.fit import identify
    from arm_control.model.robot import Robot
    from arm_control.planning.ik.search import Directions
    from arm_control.planning.ik.solve import solve_ik
    from arm_control.planning.ilqr.general import plan_ilqr
    from arm_control.planning.ilqr.reach import plan_reach
    from arm_control.planning.lines.plan import plan_arc, plan_line
    from arm_control.planning.paths.path import plan_path
    from arm_control.planning.target import Target
    from arm_control.planning.trajectory import Trajectory
    from arm_control.report.logs.recording import load_recording
    from arm_control.runtime.comparing import compare
    from arm_control.runtime.simulation import simulate

__version__ = "0.1.0"
__all__ = [
    "MPC",
    "Arm",
    "ArmControlError",
    "ArmControlWarning",
    "ArmKind",
    "Box",
    "Chunk",
    "Controller",
    "Cylinder",
    "Directions",
    "Driver",
    "Handle",
    "Jog",
    "JogJoints",
    "Limit",
    "Mesh",
    "Motion",
    "MotionError",
    "PackagedFile",
    "Robot",
    "Scene",
    "Segment",
    "Setpoint",
    "Sphere",
    "Status",
    "Target",
    "Task",
    "Tool",
    "Trajectory",
    "approach_speed",
    "compare",
    "compensate_lowpass",
    "costs",
    "frame_from_points",
    "gram_schmidt",
    "identify",
    "load_recording",
    "load_robot",
    "load_scene",
    "load_tool",
    "make_controller",
    "plan_arc",
    "plan_ilqr",
    "plan_line",
    "plan_path",
    "plan_reach",
    "rest_at",
    "simulate",
    "solve_ik",
    "zoh",
]

_MODULES = {
    **dict.fromkeys(("Box", "Cylinder", "Mesh", "Sphere"), "geometry.scenes.obstacles"),
    "Scene": "geometry.scenes.scene",
    "load_scene": "geometry.scenes.files",
    "frame_from_points": "geometry.scenes.frames",
    "Tool": "geometry.tool",
    "load_tool": "geometry.tool_file",
    "plan_path": "planning.paths.path",
    **dict.fromkeys(("plan_arc", "plan_line"), "planning.lines.plan"),
    "solve_ik": "planning.ik.solve",
    "Arm": "arm.arm",
    "Controller": "control.controller",
    "MPC": "control.laws.mpc",
    "Directions": "planning.ik.search",
    **dict.fromkeys(("ArmKind", "PackagedFile"), "drivers.kinds"),
    "Driver": "drivers.protocol",
    "Handle": "arm.handle",
    **dict.fromkeys(("Limit", "approach_speed"), "control.protection.limit"),
    **dict.fromkeys(("Motion", "Segment", "rest_at"), "control.reference.motions.motion"),
    "Setpoint": "control.records",
    "Status": "control.status",
    "Chunk": "control.reference.chunks",
    **dict.fromkeys(("Jog", "JogJoints"), "control.reference.jogging"),
    "Task": "control.reference.task",
    "Robot": "model.robot",
    "Target": "planning.target",
    "Trajectory": "planning.trajectory",
    "compare": "runtime.comparing",
    "compensate_lowpass": "maths.discrete",
    "gram_schmidt": "maths.orthogonal",
    "identify": "model.calibration.fit",
    "load_recording": "report.logs.recording",
    "load_robot": "loading",
    "make_controller": "control.registry",
    "plan_ilqr": "planning.ilqr.general",
    "plan_reach": "planning.ilqr.reach",
    "simulate": "runtime.simulation",
    "zoh": "maths.discrete",
}


def __getattr__(name: str) -> Any:
    if name == "costs":
        return importlib.import_module(f"{__name__}.costs")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
