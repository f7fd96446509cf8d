<?xml version="1.0"?>
<!-- A turret, a boom and a quill. The tip is at (-sin q0 (0.5 + q1), cos q0 (0.5 + q1), 0.8 - q2). -->
<robot name="rpp">
  <material name="graphite"><color rgba="0.42 0.45 0.5 1"/></material>
  <material name="shell"><color rgba="0.88 0.9 0.93 1"/></material>
  <material name="blue"><color rgba="0.13 0.45 0.8 1"/></material>
  <material name="orange"><color rgba="0.95 0.5 0.1 1"/></material>

  <link name="base_link">
    <visual>
      <origin xyz="0 0 0.02"/>
      <geometry><cylinder radius="0.18" length="0.04"/></geometry>
      <material name="graphite"/>
    </visual>
    <visual>
      <origin xyz="0 0 0.1"/>
      <geometry><cylinder radius="0.09" length="0.12"/></geometry>
      <material name="graphite"/>
    </visual>
  </link>

  <joint name="turret" type="continuous">
    <parent link="base_link"/>
    <child link="column"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit effort="120" velocity="10"/>
  </joint>

  <link name="column">
    <inertial>
      <origin xyz="0 0 0.55"/>
      <mass value="6"/>
      <inertia ixx="0.3245375" iyy="0.3245375" izz="0.009075" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.18"/>
      <geometry><cylinder radius="0.075" length="0.04"/></geometry>
      <material name="blue"/>
    </visual>
    <visual>
      <origin xyz="0 0 0.55"/>
      <geometry><cylinder radius="0.055" length="0.8"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 0 0.92"/>
      <geometry><box size="0.14 0.18 0.12"/></geometry>
      <material name="blue"/>
    </visual>
  </link>

  <joint name="extend" type="prismatic">
    <parent link="column"/>
    <child link="boom"/>
    <origin xyz="0 0.5 0.92"/>
    <axis xyz="0 1 0"/>
    <limit lower="-0.3" upper="0.5" effort="150" velocity="3"/>
  </joint>

  <link name="boom">
    <inertial>
      <origin xyz="0 -0.55 0"/>
      <mass value="2.5"/>
      <inertia ixx="0.2526458333" iyy="0.001125" izz="0.2526458333" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 -0.55 0" rpy="1.5707963267948966 0 0"/>
      <geometry><cylinder radius="0.03" length="1.1"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="0 0 0"/>
      <geometry><box size="0.08 0.09 0.12"/></geometry>
      <material name="blue"/>
    </visual>
  </link>

  <joint name="plunge" type="prismatic">
    <parent link="boom"/>
    <child link="quill"/>
    <origin xyz="0 0 -0.12"/>
    <axis xyz="0 0 -1"/>
    <limit lower="0" upper="0.6" effort="60" velocity="3"/>
  </joint>

  <link name="quill">
    <inertial>
      <origin xyz="0 0 0.39"/>
      <mass value="1"/>
      <inertia ixx="0.050764" iyy="0.050764" izz="0.000128" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.39"/>
      <geometry><cylinder radius="0.016" length="0.78"/></geometry>
      <material name="shell"/>
    </visual>
  </link>

  <joint name="tool_mount" type="fixed">
    <parent link="quill"/>
    <child link="tool0"/>
    <origin xyz="0 0 0"/>
  </joint>

  <link name="tool0">
    <visual>
      <origin xyz="0 0 0"/>
      <geometry><sphere radius="0.022"/></geometry>
      <material name="orange"/>
    </visual>
  </link>
</robot>
