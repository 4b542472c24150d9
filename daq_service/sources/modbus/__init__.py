"""Readings from Modbus devices, which are only ever read."""
