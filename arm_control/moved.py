"""Released import paths that lead somewhere else now. Each is resolved when it is first used."""

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "control.attractor": "control.reference.attractor",
    "control.classic": "control.laws.classic",
    "control.detour": "control.laws.detour",
    "control.guide": "control.reference.guide",
    "control.ilqr": "control.laws.ilqr",
    "control.integral": "control.estimation.integral",
    "control.limits": "control.protection.limits",
    "control.lqr": "control.laws.lqr",
    "control.neural": "control.reference.neural",
    "control.osc": "control.laws.osc",
    "control.osc_kernel": "control.laws.osc_kernel",
    "control.pd": "control.laws.pd",
    "control.replanner": "control.laws.replanner",
    "control.safety": "control.protection.safety",
    "control.setpoint": "control.reference.setpoint",
    "control.stream": "control.reference.stream",
    "control.trajectory": "planning.trajectory",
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
    "planning.trajectory:Playback": "control.reference.courses.playback",
}
"""Old module, or module:name, and the module that holds it now."""


def forwarding(module: str) -> Callable[[str], Any]:
    """A module's ``__getattr__``, for one that still exists but whose names have moved out."""
    old = module.removeprefix(f"{__package__}.")

    def find(name: str) -> Any:
        home = MOVED.get(f"{old}:{name}", MOVED.get(old))
        if home is None or name.startswith("__") or not hasattr(_load(home), name):
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(_load(home), name)

    return find


def _load(name: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{name}")


class OldPaths(MetaPathFinder, Loader):
    """Answers an import of an old path with the very module that took its place."""

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Claim the paths in the table."""
        package, _, name = fullname.partition(".")
        return ModuleSpec(fullname, self) if package == __package__ and name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        """Python returns whatever this leaves in ``sys.modules``."""
        sys.modules[module.__name__] = _load(MOVED[module.__name__.partition(".")[2]])
