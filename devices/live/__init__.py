"""Packets in, timed chunks out. The names here are public, for plug-ins (docs/plugins.md)."""

from .device import Device
from .packets import AccelerationSamples, Intervals, LeadOff, Pulse, Samples
from .supervisor import LinkError

__all__ = ["AccelerationSamples", "Device", "Intervals", "LeadOff", "LinkError", "Pulse", "Samples"]
