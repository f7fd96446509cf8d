"""From files to a `Description`: URDF, xacro and packages."""
