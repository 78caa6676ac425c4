"""What each outcome measure is called on a page."""

HEADINGS = {
    "duration_s": "Duration (s)",
    "movement_time_s": "Movement time (s)",
    "human_work_j": "Wearer's work (J)",
    "estimated_work_j": "Wearer's work from EMG (J)",
    "robot_work_j": "Robot's work on the limb (J)",
    "motor_work_j": "Motors' work (J)",
    "path_m": "Hand or foot path (m)",
    "jerk_m_s2": "Hand or foot jerk (m/s²)",
    "joint_jerk_rad_s2": "Joint jerk (rad/s²)",
    "sparc": "SPARC",
    "tracking_rmse_deg": "Tracking RMSE (°)",
    "tracking_rmse_mm": "Tracking RMSE (mm)",
    "tracking_r2": "Tracking r²",
}
FAMILIES = {
    "emg_rms": ("EMG RMS", "% of MVC", 100),
    "emg_band_rms_uv": ("Band-passed EMG RMS", "µV", 1),
    "muscle_force_rms_n": ("Muscle force RMS", "N", 1),
    "torque_r2": ("Torque estimate's r²", "", 1),
    "torque_rmse_nm": ("Torque estimate's RMSE", "N·m", 1),
}
"""With a value for each muscle or joint: the name, the unit shown, and the factor to that unit."""


def heading(key: str) -> str:
    family, _, member = key.partition(".")
    if family not in FAMILIES:
        return HEADINGS.get(key, key)
    name, unit, _ = FAMILIES[family]
    name += f", {member.replace('_', ' ')}" if member else ""
    return f"{name} ({unit})" if unit else name


def factor(key: str) -> float:
    """From the stored value to the unit in its heading."""
    return FAMILIES.get(key.partition(".")[0], ("", "", 1))[2]
