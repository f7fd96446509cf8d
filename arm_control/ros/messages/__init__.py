"""ROS messages, to and from our own types."""

from arm_control.moved import forwarding

__getattr__ = forwarding(__name__)
