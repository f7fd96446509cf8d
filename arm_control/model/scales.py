"""These few magnitudes hold for any arm, and estimation, planning and control share them.

For a prismatic joint, read a value in radians as a share of the arm's size: see `Survey.units`.
"""

STILL = 0.02
"""An onlooker would say that an arm rests below this speed, in rad/s or at the tip in m/s."""
LONGEST_DELAY = 0.06
"""An arm may answer a command this late, in s. Torque loops are seldom half as late."""
PERSISTENCE = 0.25
"""A symptom must last this long, in s, to be believed.

A loop at the default gains settles in that time.
"""
SIGMAS = 3.0
"""Noise is taken to reach this many standard deviations."""
LAGGING = 0.3
"""A joint that makes less than this share of its wanted speed is held back, and not merely late."""
SLIDING = 0.002
"""Above this speed, in rad/s, a joint has surely broken away and its friction has a sign."""
MODEL_ERROR = 0.05
"""A good URDF's masses are within this share of the truth."""
LEAST_SPARE = 0.1
"""This share of a drive's effort is counted on for braking, even where gravity takes it all."""
KEEPING_UP = 0.15
"""An arm that is this far from its setpoint, in rad, is held back and not merely late."""
MOST_FRICTION = 0.15
"""No gearbox loses as much as this share of its drive's strength to friction."""
TYPICAL_ROTOR = 0.008
"""A URDF leaves out about this rotor inertia, in kg·m² for each N·m of a drive's strength."""

TOOL = 0.15
"""A force and a torque on the tip count alike at this lever, as a share of the arm's size."""

PLANNED_SPEED = 0.99
"""A planned motion uses this share of a joint's speed limit.

An arm that follows the plan closely overshoots by little.
"""
FORESIGHT = 2.0
"""A smooth motion nears a thing this many times more slowly than the arm could brake for."""
