"""This package is the controller node's side of `Arm.connect`."""
