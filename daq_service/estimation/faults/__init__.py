"""Readings that are overdue, or in range but cannot be true: stuck, spiking, or no flow while heat moves.

Most waits are so many of the store's response times. Every check goes by each peer's last reading.
"""
