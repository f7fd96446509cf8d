# Settings for controller.launch.py: a robot or simulator that is already running.
/**:
  ros__parameters:
    robot: robot_description
    lockstep: false
    demo: false  # A real arm must not move until it is told to.
    rviz: false
    reference: smooth
    state_timeout: 0.1
    # Cancelling these with a wrong model feeds energy into the arm.
    coriolis: false
    damping_compensation: 0.0
    adapt: true  # No real arm is the one in its URDF.
    hardware: true
