"""Deciding what is pinned where and which nodes work together. No I/O and no clock."""

from restock.controller.controller import Controller
from restock.controller.inspection import ControllerStatus, Explanation, NodeExplanation
from restock.controller.presets import check_policy

__all__ = ["Controller", "ControllerStatus", "Explanation", "NodeExplanation", "check_policy"]
