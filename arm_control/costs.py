"""These costs can be given to `plan_reach` and to the ``mpc`` controller, as ``costs=[...]``."""

from arm_control.planning.costs.avoid import Avoid
from arm_control.planning.costs.cost import Cost
from arm_control.planning.costs.residual import Residual
from arm_control.planning.costs.upright import Upright
from arm_control.planning.costs.via import Via

__all__ = ["Avoid", "Cost", "Residual", "Upright", "Via"]
