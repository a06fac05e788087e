"""The web monitor: a plant in the browser."""
