"""The services that share one port of each model's Ethernet module."""

PORTS = {
    "a": ("mc1e", "fixed-buffer", "random-buffer"),
    "fx3": ("mc1e", "fixed-buffer"),
    "iq-r": ("fixed-buffer", "random-buffer"),
}
