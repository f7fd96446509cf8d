"""Released import paths that lead somewhere else now. Each is resolved when it is first used."""

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

MOVED = {
    "control.attractor": "control.reference.attractor",
    "control.classic": "control.laws.classic",
    "control.detour": "compat.detour",
    "control.guide": "compat.guide",
    "control.ilqr": "control.laws.ilqr",
    "control.integral": "control.estimation.integral",
    "control.limits": "compat.safety",
    "control.lqr": "control.laws.lqr",
    "control.neural": "control.reference.neural",
    "control.osc": "control.laws.osc",
    "control.osc_kernel": "control.laws.osc_kernel",
    "control.pd": "control.laws.pd",
    "control.replanner": "planning.ilqr.replanner",
    "control.precompile": "compiling.precompile",
    "control.warm_up": "compiling.warm_up",
    "control.safety": "compat.safety",
    "control.setpoint": "control.records",
    "control.stream": "control.reference.stream",
    "control.trajectory": "planning.trajectory",
    "maths.pipeline": "maths.lowering.pipeline",
    "maths.wide": "maths.padded",
    "maths.padded:wide": "maths.padded:padded",
    "ros.lineup": "ros.launch_plan",
    "ros.launch_plan:lineup": "ros.launch_plan:launch_plan",
    "model.loading": "loading",
    "model.packages": "model.reading.packages",
    "model.sources": "model.reading.sources",
    "model.urdf": "model.reading.urdf",
    "model.xacro_expansion": "model.reading.xacro_expansion",
    "model.xml_tree": "model.reading.xml_tree",
    "planning.descent": "planning.ilqr.descent",
    "planning.first_guess": "planning.ilqr.first_guess",
    "planning.general": "planning.ilqr.general",
    "planning.ik_kernel": "planning.ik.kernel",
    "planning.inverse_kinematics": "planning.ik.search",
    "planning.plan": "planning.ilqr.plan",
    "planning.reach": "planning.ilqr.reach",
    "planning.reach_cost": "planning.ilqr.reach_cost",
    "planning.reach_kernel": "planning.ilqr.reach_kernel",
    "planning.regulator": "planning.ilqr.regulator",
    "planning.riccati": "planning.ilqr.riccati",
    "ros.arguments": "ros.nodes.arguments",
    "ros.client": "ros.clients.target",
    "ros.commands": "ros.transport.commands",
    "ros.controller_node": "ros.nodes.controller",
    "ros.diagnostics": "ros.messages.diagnostics",
    "ros.inbox": "ros.transport.inbox",
    "ros.joint_states": "ros.messages.joint_states",
    "ros.markers": "ros.messages.markers",
    "ros.messages": "ros.messages.plain",
    "ros.node": "ros.nodes.base",
    "ros.progress": "ros.nodes.progress",
    "ros.simulator_node": "ros.nodes.simulator",
    "ros.targets": "ros.messages.targets",
    "ros.timing": "ros.transport.timing",
    "ros.visualizer_node": "ros.nodes.visualizer",
    "ros.wire": "ros.transport.wire",
    "planning.trajectory:Playback": "control.reference.motions.playback",
    "control.status:assess": "compat.guide",
    "control.gains:slew_pace": "control.gains:slew_scale",
    "planning.ik.search:Search": "planning.ik.search:IKSolver",
}
"""A public module, or module:name, and the module, or module:name, that it is now."""
_MOTIONS = ("brake", "hold", "joints", "playback", "press", "recoil", "route", "servo", "tip")
_RENAMED = {
    "maths.entry": "maths.lowering.entry",
    "maths.quads": "maths.simd",
    "ros.nodes.onlooker": "ros.nodes.monitor",
    "ros.nodes.orders": "ros.nodes.target_input",
    "control.following": "ros.following",
    "control.estimation.adaptation": "model.calibration.adaptation",
    "control.estimation.learning": "model.calibration.learning",
    "control.laws.replanner": "planning.ilqr.replanner",
    "control.laws.slewed_plan": "planning.ilqr.slewed_plan",
    "control.reference.splines": "planning.splines",
    "control.laws.detour": "compat.detour",
    "control.protection.limits": "compat.safety",
    "control.protection.safety": "compat.safety",
    "control.reference.guide": "compat.guide",
    "control.reference.setpoint": "control.records",
    "control.reference.courses": "control.reference.motions",
    "control.reference.courses.course": "control.reference.motions.motion",
    **{
        f"geometry.solids.meshes:{name}": "geometry.solids.mesh_files"
        for name in ("KINDS", "MAX_BYTES", "MAX_TRIANGLES")
    },
    **{f"control.reference.courses.{k}": f"control.reference.motions.{k}" for k in _MOTIONS},
    **{
        f"control.reference.motions.motion:{old}": f"control.reference.motions.motion:{new}"
        for old, new in (("Course", "Motion"), ("Leg", "Segment"), ("Outset", "StartState"))
    },
}
"""The same for internals that were only renamed."""
_ALL = MOVED | _RENAMED


def forwarding(module: str) -> Callable[[str], Any]:
    """A module's ``__getattr__``, for one that still exists but whose names have moved out."""
    old = module.removeprefix(f"{__package__}.")

    def find(name: str) -> Any:
        home, _, new = _ALL.get(f"{old}:{name}", _ALL.get(old, "")).partition(":")
        if not home or name.startswith("__") or not hasattr(_load(home), new or name):
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(_load(home), new or name)

    return find


def _load(name: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{name}")


class OldPaths(MetaPathFinder, Loader):
    """Answers an import of an old path with the very module that took its place."""

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Claim the paths in the table."""
        package, _, name = fullname.partition(".")
        if package != __package__ or name not in _ALL:
            return None
        still_there = Path(__file__).parent.joinpath(*name.split("."), "__init__.py").exists()
        return None if still_there else ModuleSpec(fullname, self)

    def exec_module(self, module: ModuleType) -> None:
        """Python returns whatever this leaves in ``sys.modules``."""
        sys.modules[module.__name__] = _load(_ALL[module.__name__.partition(".")[2]])
