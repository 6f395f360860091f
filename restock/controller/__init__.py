"""The controller decides what is pinned where and which nodes work together.

It does no I/O and reads no clock. Start reading at `Controller.step` in `controller.py`.
"""

from restock.controller.controller import Controller
from restock.controller.inspection import ControllerStatus, Explanation, NodeExplanation
from restock.controller.presets import check_policy

__all__ = ["Controller", "ControllerStatus", "Explanation", "NodeExplanation", "check_policy"]
