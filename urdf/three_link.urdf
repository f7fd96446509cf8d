<?xml version="1.0"?>
<!-- Three uniform slender rods in the x-z plane, along +x at zero. Positive angles lift them. -->
<robot name="three_link">
  <material name="graphite"><color rgba="0.42 0.45 0.5 1"/></material>
  <material name="shell"><color rgba="0.88 0.9 0.93 1"/></material>
  <material name="blue"><color rgba="0.13 0.45 0.8 1"/></material>
  <material name="orange"><color rgba="0.95 0.5 0.1 1"/></material>

  <link name="base_link">
    <visual>
      <origin xyz="0 0.1 -0.835"/>
      <geometry><cylinder radius="0.13" length="0.03"/></geometry>
      <material name="graphite"/>
    </visual>
    <visual>
      <origin xyz="0 0.1 -0.425"/>
      <geometry><cylinder radius="0.035" length="0.85"/></geometry>
      <material name="graphite"/>
    </visual>
    <visual>
      <origin xyz="0 0.09 0" rpy="1.5707963267948966 0 0"/>
      <geometry><cylinder radius="0.052" length="0.11"/></geometry>
      <material name="graphite"/>
    </visual>
  </link>

  <joint name="shoulder" type="revolute">
    <parent link="base_link"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 -1 0"/>
    <limit lower="-2.8" upper="2.8" effort="90" velocity="12"/>
  </joint>

  <link name="upper_arm">
    <inertial>
      <origin xyz="0.2 0 0"/>
      <mass value="2.4"/>
      <inertia ixx="0.0009408" iyy="0.032" izz="0.032" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="1.5707963267948966 0 0"/>
      <geometry><cylinder radius="0.0448" length="0.0756"/></geometry>
      <material name="blue"/>
    </visual>
    <visual>
      <origin xyz="0.2 0 0" rpy="0 1.5707963267948966 0"/>
      <geometry><cylinder radius="0.028" length="0.4"/></geometry>
      <material name="shell"/>
    </visual>
  </link>

  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0.4 0 0"/>
    <axis xyz="0 -1 0"/>
    <limit lower="-2.7" upper="2.7" effort="35" velocity="12"/>
  </joint>

  <link name="forearm">
    <inertial>
      <origin xyz="0.12 0 0"/>
      <mass value="1.2"/>
      <inertia ixx="0.0002904" iyy="0.00576" izz="0.00576" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="1.5707963267948966 0 0"/>
      <geometry><cylinder radius="0.0352" length="0.0594"/></geometry>
      <material name="blue"/>
    </visual>
    <visual>
      <origin xyz="0.12 0 0" rpy="0 1.5707963267948966 0"/>
      <geometry><cylinder radius="0.022" length="0.24"/></geometry>
      <material name="shell"/>
    </visual>
  </link>

  <joint name="wrist" type="revolute">
    <parent link="forearm"/>
    <child link="hand"/>
    <origin xyz="0.24 0 0"/>
    <axis xyz="0 -1 0"/>
    <limit lower="-2.4" upper="2.4" effort="10" velocity="15"/>
  </joint>

  <link name="hand">
    <inertial>
      <origin xyz="0.07 0 0"/>
      <mass value="0.5"/>
      <inertia ixx="6.4e-05" iyy="0.0008166666667" izz="0.0008166666667" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="1.5707963267948966 0 0"/>
      <geometry><cylinder radius="0.0256" length="0.0432"/></geometry>
      <material name="blue"/>
    </visual>
    <visual>
      <origin xyz="0.07 0 0" rpy="0 1.5707963267948966 0"/>
      <geometry><cylinder radius="0.016" length="0.14"/></geometry>
      <material name="shell"/>
    </visual>
  </link>

  <joint name="tool_mount" type="fixed">
    <parent link="hand"/>
    <child link="tool0"/>
    <origin xyz="0.14 0 0"/>
  </joint>

  <link name="tool0">
    <visual>
      <origin xyz="0 0 0"/>
      <geometry><sphere radius="0.022"/></geometry>
      <material name="orange"/>
    </visual>
  </link>
</robot>
