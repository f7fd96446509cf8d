"""The few magnitudes that hold for any arm, and that estimation, planning and control share.

One in radians is a share of the arm's size for a prismatic joint: see `Survey.units`.
"""

STILL = 0.02
"""The speed, in rad/s or at the tip in m/s, under which an onlooker would say that an arm rests."""
LONGEST_DELAY = 0.06
"""The latest that an arm may answer a command, s. Torque loops are seldom half as late."""
PERSISTENCE = 0.25
"""How long a sign must last to be believed, s. By then a loop at the default gains has settled."""
SIGMAS = 3.0
"""How many standard deviations noise is taken to reach."""
LAGGING = 0.3
"""A joint that makes less than this share of its wanted speed is held back, and not merely late."""
SLIDING = 0.002
"""The speed, rad/s, above which a joint has surely broken away and its friction has a sign."""
MODEL_ERROR = 0.05
"""How far a good URDF's masses are from the truth, as a share of them."""
LEAST_SPARE = 0.1
"""The share of a drive's effort that is counted on for braking, even where gravity takes it all."""
KEEPING_UP = 0.15
"""How far from its setpoint, rad, an arm is held back and not merely late."""
MOST_FRICTION = 0.15
"""A share of a drive's strength that is more than the friction of any gearbox."""
TYPICAL_ROTOR = 0.008
"""The inertia that a URDF leaves out of a geared arm, as s² of each drive's strength."""

TOOL = 0.15
"""The lever at which a force and a torque on the tip count alike, as a share of the arm's size."""

PLANNED_SPEED = 0.99
"""The share of a joint's speed limit that a planned motion uses. An arm that follows one closely
overshoots by little."""
FORESIGHT = 2.0
"""A smooth motion nears a thing this many times more slowly than the arm could brake for."""
