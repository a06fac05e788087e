"""``twistd plc``: one configuration file becomes simulators, bridges and data collection."""
