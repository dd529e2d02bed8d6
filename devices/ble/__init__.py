"""Bluetooth Low Energy sensors."""
