"""A law's settings as form fields, from its JSON Schema alone."""

from typing import Any

# A name ends in its unit. The longest ending counts.
UNITS = {
    "nm_s_rad": "N·m·s/rad",
    "nm_rad": "N·m/rad",
    "nm_deg_s": "N·m/(°·s)",
    "nm_s_deg": "N·m·s/°",
    "nm_deg": "N·m/°",
    "rad_s_nm": "rad/s per N·m",
    "rad_s2_nm": "rad/s² per N·m",
    "rad_nm": "rad per N·m",
    "n_s_m": "N·s/m",
    "n_m": "N/m",
    "per_s": "1/s",
    "rad_s": "rad/s",
    "deg_s": "°/s",
    **{"nm": "N·m", "deg": "°", "rad": "rad", "kg": "kg", "kpa": "kPa", "mvc": "of MVC"},
    **{"hz": "Hz", "ms": "ms", "s": "s", "n": "N", "m": "m", "c": "°C"},
}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def fields(schema: dict[str, Any], values: dict[str, Any]) -> list[dict[str, Any]]:
    found = []
    for name, value in values.items():
        described = schema.get("properties", {}).get(name, {})
        one = (described.get("anyOf") or [described])[0]
        one = one.get("items", one)
        ending = max((end for end in UNITS if name.endswith(f"_{end}")), key=len, default="")
        found.append(
            {
                "name": name,
                "label": name.removesuffix(f"_{ending}").replace("_", " "),
                "value": value,
                "unit": UNITS.get(ending, ""),
                "bounds": ", ".join(
                    f"{sign} {one[key]:g}" for key, sign in BOUNDS.items() if key in one
                ),
                "choices": one.get("enum"),
                "about": described.get("description", ""),
            }
        )
    return found
