"""The filter that learns its rig: an extended Kalman filter on enthalpy, for several modules at once."""
