<?xml version="1.0"?>
<!-- An invented exoskeleton for both legs, as exporters leave them: a floating base, missing
     meshes, mirrored axes and placeholder limits. For one leg, name the joints:
     left_hip_joint=hip,left_knee_joint=knee,left_ankle_joint=ankle -->
<robot name="legs">
  <link name="world"/>

  <joint name="base" type="floating">
    <parent link="world"/>
    <child link="pelvis"/>
    <origin xyz="0 0 1"/>
  </joint>

  <link name="pelvis">
    <inertial>
      <origin xyz="-0.12 0 0.15"/>
      <mass value="7"/>
      <inertia ixx="0.16" iyy="0.12" izz="0.09" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://legs/meshes/pelvis.stl"/></geometry></visual>
  </link>

  <joint name="left_hip_joint" type="revolute">
    <parent link="pelvis"/>
    <child link="left_thigh"/>
    <origin xyz="0 0.2 0"/>
    <axis xyz="0 -1 0"/>
    <limit lower="-3.054" upper="3.054" effort="1000" velocity="100"/>
    <dynamics friction="1.2" damping="0.4"/>
  </joint>

  <link name="left_thigh">
    <inertial>
      <origin xyz="0.005 0.02 -0.22"/>
      <mass value="3.2"/>
      <inertia ixx="0.06" iyy="0.058" izz="0.005" ixy="0" ixz="0.001" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://legs/meshes/left_thigh.stl"/></geometry></visual>
  </link>

  <joint name="left_knee_joint" type="revolute">
    <parent link="left_thigh"/>
    <child link="left_shank"/>
    <origin xyz="0 0 -0.43"/>
    <axis xyz="0 -1 0"/>
    <limit lower="-3.054" upper="3.054" effort="1000" velocity="100"/>
    <dynamics friction="0.9" damping="0.3"/>
  </joint>

  <link name="left_shank">
    <inertial>
      <origin xyz="0 0.015 -0.2"/>
      <mass value="1.9"/>
      <inertia ixx="0.035" iyy="0.034" izz="0.002" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://legs/meshes/left_shank.stl"/></geometry></visual>
  </link>

  <joint name="left_ankle_joint" type="continuous">
    <parent link="left_shank"/>
    <child link="left_foot"/>
    <origin xyz="0 0 -0.42"/>
    <axis xyz="0 -1 0"/>
    <dynamics friction="0.4" damping="0.1"/>
  </joint>

  <link name="left_foot">
    <inertial>
      <origin xyz="0.06 -0.04 -0.05"/>
      <mass value="0.9"/>
      <inertia ixx="0.002" iyy="0.006" izz="0.006" ixy="0" ixz="0.0005" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://legs/meshes/left_foot.stl"/></geometry></visual>
  </link>

  <joint name="right_hip_joint" type="revolute">
    <parent link="pelvis"/>
    <child link="right_thigh"/>
    <origin xyz="0 -0.2 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-3.054" upper="3.054" effort="1000" velocity="100"/>
    <dynamics friction="1.2" damping="0.4"/>
  </joint>

  <link name="right_thigh">
    <inertial>
      <origin xyz="0.005 -0.02 -0.22"/>
      <mass value="3.2"/>
      <inertia ixx="0.06" iyy="0.058" izz="0.005" ixy="0" ixz="0.001" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://legs/meshes/right_thigh.stl"/></geometry></visual>
  </link>

  <joint name="right_knee_joint" type="revolute">
    <parent link="right_thigh"/>
    <child link="right_shank"/>
    <origin xyz="0 0 -0.43"/>
    <axis xyz="0 1 0"/>
    <limit lower="-3.054" upper="3.054" effort="1000" velocity="100"/>
    <dynamics friction="0.9" damping="0.3"/>
  </joint>

  <link name="right_shank">
    <inertial>
      <origin xyz="0 -0.015 -0.2"/>
      <mass value="1.9"/>
      <inertia ixx="0.035" iyy="0.034" izz="0.002" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://legs/meshes/right_shank.stl"/></geometry></visual>
  </link>

  <joint name="right_ankle_joint" type="continuous">
    <parent link="right_shank"/>
    <child link="right_foot"/>
    <origin xyz="0 0 -0.42"/>
    <axis xyz="0 1 0"/>
    <dynamics friction="0.4" damping="0.1"/>
  </joint>

  <link name="right_foot">
    <inertial>
      <origin xyz="0.06 0.04 -0.05"/>
      <mass value="0.9"/>
      <inertia ixx="0.002" iyy="0.006" izz="0.006" ixy="0" ixz="0.0005" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://legs/meshes/right_foot.stl"/></geometry></visual>
  </link>

  <gazebo reference="left_foot"><mu1>0.9</mu1></gazebo>
  <transmission name="left_knee_drive">
    <type>transmission_interface/SimpleTransmission</type>
    <joint name="left_knee_joint"/>
  </transmission>
</robot>
