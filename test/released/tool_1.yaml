# A suction cup on a plate. Lengths are in m, in the frame of the robot's tip.
tool_version: 1
tip: [0, 0, 0.15]
orientation: [0, 0, 0, 1]
mass: 0.4
suction: true
shapes:
  - {shape: cylinder, radius: 0.02, length: 0.15, position: [0, 0, 0.075]}
  - shape: box
    size: [0.06, 0.05, 0.01]
    position: [0, 0, 0.005]
