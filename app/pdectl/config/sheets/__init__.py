"""Tables, sensor files and loggers' files: CSV as spreadsheets and instruments save it."""

from pdectl.config.sheets.kinds import Sensors, read_curve, read_log, read_material, read_sensors
from pdectl.config.sheets.times import Span

__all__ = ["Sensors", "Span", "read_curve", "read_log", "read_material", "read_sensors"]
