"""What every driver must do, as tests for pytest. See "A driver" in docs/extending.md."""

from controllerd.conformance.stand import Stand
from controllerd.conformance.suite import ActuatorConformance, SensorConformance

__all__ = ["ActuatorConformance", "SensorConformance", "Stand"]
