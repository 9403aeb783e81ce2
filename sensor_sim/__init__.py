"""A simulated fleet of sensors, for trying fusiond and for testing what is built on it.

It shares no code with fusiond, so that a mistake in the model cannot cancel itself out.
"""

from sensor_sim.fleet import Fleet
from sensor_sim.step import Message, Reading, Step, Truth
from sensor_sim.table import ScenarioError

__all__ = ["Fleet", "Message", "Reading", "ScenarioError", "Step", "Truth"]
