<?xml version="1.0"?>
<!-- An invented knee orthosis on a chair. At zero the leg is straight, and points forward.
     controllerd init takes it with the joints: knee_joint=knee -->
<robot name="knee">
  <link name="thigh">
    <inertial>
      <origin xyz="0.2 0 0"/>
      <mass value="2.4"/>
      <inertia ixx="0.004" iyy="0.035" izz="0.035" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://knee/meshes/thigh.stl"/></geometry></visual>
  </link>

  <joint name="knee_joint" type="revolute">
    <parent link="thigh"/>
    <child link="shank"/>
    <origin xyz="0.42 0 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="0" upper="2.1" effort="80" velocity="8"/>
    <dynamics friction="0.8" damping="0.25"/>
  </joint>

  <link name="shank">
    <inertial>
      <origin xyz="0.15 0.02 0"/>
      <mass value="1.5"/>
      <inertia ixx="0.002" iyy="0.022" izz="0.022" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://knee/meshes/shank.stl"/></geometry></visual>
  </link>

  <joint name="cuff_mount" type="fixed">
    <parent link="shank"/>
    <child link="cuff"/>
    <origin xyz="0.36 0 0"/>
  </joint>

  <link name="cuff">
    <inertial>
      <origin xyz="0 0.04 0"/>
      <mass value="0.3"/>
      <inertia ixx="0.0006" iyy="0.0004" izz="0.0006" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><geometry><mesh filename="package://knee/meshes/cuff.stl"/></geometry></visual>
  </link>
</robot>
