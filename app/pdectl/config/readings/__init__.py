"""What a config's CSV files say: tables, sensor files and loggers' files."""

from pdectl.config.readings.files import Files
from pdectl.config.readings.kinds import Sensors, read_curve, read_log, read_sensors
from pdectl.config.readings.source import Source

__all__ = ["Files", "Sensors", "Source", "read_curve", "read_log", "read_sensors"]
