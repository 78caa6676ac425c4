<?xml version="1.0"?>
<!-- An invented seven-joint exoskeleton for the right arm, which hangs at zero. For three joints:
     shoulder_flexion=shoulder,elbow_flexion=elbow,wrist_flexion=wrist -->
<robot name="arm">
  <link name="stand">
    <inertial>
      <origin xyz="0 0 0.5"/>
      <mass value="12"/>
      <inertia ixx="1.5" iyy="1.5" izz="0.2" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://arm/meshes/stand.stl"/></geometry></visual>
  </link>

  <joint name="shoulder_abduction" type="revolute">
    <parent link="stand"/>
    <child link="yoke"/>
    <origin xyz="0 -0.2 1.1"/>
    <axis xyz="-1 0 0"/>
    <limit lower="-0.2" upper="1.6" effort="70" velocity="6"/>
    <dynamics friction="1" damping="0.4"/>
  </joint>

  <link name="yoke">
    <inertial>
      <origin xyz="-0.05 -0.06 0"/>
      <mass value="1.4"/>
      <inertia ixx="0.006" iyy="0.006" izz="0.008" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://arm/meshes/yoke.stl"/></geometry></visual>
  </link>

  <joint name="shoulder_flexion" type="revolute">
    <parent link="yoke"/>
    <child link="shoulder_ring"/>
    <origin xyz="0 0 0" rpy="1.5707963267949 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-0.7" upper="2.6" effort="70" velocity="6"/>
    <dynamics friction="1" damping="0.4"/>
  </joint>

  <link name="shoulder_ring">
    <inertial>
      <origin xyz="0 -0.07 0.05"/>
      <mass value="1.1"/>
      <inertia ixx="0.007" iyy="0.004" izz="0.006" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://arm/meshes/shoulder_ring.stl"/></geometry></visual>
  </link>

  <joint name="shoulder_rotation" type="revolute">
    <parent link="shoulder_ring"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0" rpy="-1.5707963267949 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1" upper="1" effort="30" velocity="6"/>
    <dynamics friction="0.6" damping="0.2"/>
  </joint>

  <link name="upper_arm">
    <inertial>
      <origin xyz="0 -0.05 -0.22"/>
      <mass value="1.5"/>
      <inertia ixx="0.012" iyy="0.011" izz="0.004" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://arm/meshes/upper_arm.stl"/></geometry></visual>
  </link>

  <joint name="elbow_flexion" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0 0 -0.32"/>
    <axis xyz="0 -1 0"/>
    <limit lower="0" upper="2.3" effort="30" velocity="6"/>
    <dynamics friction="0.6" damping="0.2"/>
  </joint>

  <link name="forearm">
    <inertial>
      <origin xyz="0 -0.03 -0.1"/>
      <mass value="0.8"/>
      <inertia ixx="0.005" iyy="0.005" izz="0.0012" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://arm/meshes/forearm.stl"/></geometry></visual>
  </link>

  <joint name="pronation" type="continuous">
    <parent link="forearm"/>
    <child link="wrist_ring"/>
    <origin xyz="0 0 -0.25"/>
    <axis xyz="0 0 1"/>
    <dynamics friction="0.15" damping="0.05"/>
  </joint>

  <link name="wrist_ring">
    <inertial>
      <origin xyz="0 0 0.03"/>
      <mass value="0.4"/>
      <inertia ixx="0.0008" iyy="0.0008" izz="0.0012" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://arm/meshes/wrist_ring.stl"/></geometry></visual>
  </link>

  <joint name="wrist_flexion" type="revolute">
    <parent link="wrist_ring"/>
    <child link="wrist_yoke"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 -1 0"/>
    <limit lower="-1.1" upper="1.1" effort="8" velocity="8"/>
    <dynamics friction="0.1" damping="0.03"/>
  </joint>

  <link name="wrist_yoke">
    <inertial>
      <origin xyz="0.03 0 -0.01"/>
      <mass value="0.25"/>
      <inertia ixx="0.0003" iyy="0.0004" izz="0.0004" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://arm/meshes/wrist_yoke.stl"/></geometry></visual>
  </link>

  <joint name="wrist_deviation" type="revolute">
    <parent link="wrist_yoke"/>
    <child link="handle"/>
    <origin xyz="0 0 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-0.5" upper="0.5" effort="8" velocity="8"/>
    <dynamics friction="0.1" damping="0.03"/>
  </joint>

  <link name="handle">
    <inertial>
      <origin xyz="0 0 -0.07"/>
      <mass value="0.25"/>
      <inertia ixx="0.0003" iyy="0.0005" izz="0.0003" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://arm/meshes/handle.stl"/></geometry></visual>
  </link>
</robot>
