<?xml version="1.0"?>
<!-- Two uniform slender rods in the x-z plane, along +x at zero. Positive angles lift them. -->
<robot name="two_link">
  <material name="graphite"><color rgba="0.42 0.45 0.5 1"/></material>
  <material name="shell"><color rgba="0.88 0.9 0.93 1"/></material>
  <material name="blue"><color rgba="0.13 0.45 0.8 1"/></material>
  <material name="orange"><color rgba="0.95 0.5 0.1 1"/></material>

  <link name="base_link">
    <visual>
      <origin xyz="0 0.1 -0.635"/>
      <geometry><cylinder radius="0.13" length="0.03"/></geometry>
      <material name="graphite"/>
    </visual>
    <visual>
      <origin xyz="0 0.1 -0.325"/>
      <geometry><cylinder radius="0.035" length="0.65"/></geometry>
      <material name="graphite"/>
    </visual>
    <visual>
      <origin xyz="0 0.09 0" rpy="1.5707963267948966 0 0"/>
      <geometry><cylinder radius="0.052" length="0.11"/></geometry>
      <material name="graphite"/>
    </visual>
  </link>

  <joint name="shoulder" type="continuous">
    <parent link="base_link"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 -1 0"/>
    <limit effort="45" velocity="12"/>
  </joint>

  <link name="upper_arm">
    <inertial>
      <origin xyz="0.155 0 0"/>
      <mass value="1.98"/>
      <inertia ixx="0.00066924" iyy="0.0158565" izz="0.0158565" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="1.5707963267948966 0 0"/>
      <geometry><cylinder radius="0.0416" length="0.0702"/></geometry>
      <material name="blue"/>
    </visual>
    <visual>
      <origin xyz="0.155 0 0" rpy="0 1.5707963267948966 0"/>
      <geometry><cylinder radius="0.026" length="0.31"/></geometry>
      <material name="shell"/>
    </visual>
  </link>

  <joint name="elbow" type="continuous">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0.31 0 0"/>
    <axis xyz="0 -1 0"/>
    <limit effort="20" velocity="12"/>
  </joint>

  <link name="forearm">
    <inertial>
      <origin xyz="0.135 0 0"/>
      <mass value="1.32"/>
      <inertia ixx="0.000264" iyy="0.008019" izz="0.008019" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="1.5707963267948966 0 0"/>
      <geometry><cylinder radius="0.032" length="0.054"/></geometry>
      <material name="blue"/>
    </visual>
    <visual>
      <origin xyz="0.135 0 0" rpy="0 1.5707963267948966 0"/>
      <geometry><cylinder radius="0.02" length="0.27"/></geometry>
      <material name="shell"/>
    </visual>
  </link>

  <joint name="tool_mount" type="fixed">
    <parent link="forearm"/>
    <child link="tool0"/>
    <origin xyz="0.27 0 0"/>
  </joint>

  <link name="tool0">
    <visual>
      <origin xyz="0 0 0"/>
      <geometry><sphere radius="0.022"/></geometry>
      <material name="orange"/>
    </visual>
  </link>
</robot>
