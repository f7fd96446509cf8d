"""The controller node's side of `Arm.connect`."""
