"""The few sizes that the filter's rules share. Times are in parts of the store's response time."""

# A disturbance has passed through a module within this time, so evidence that outlasts it is more than that.
PERSIST = 3.0
# The material takes this long to even out. So a model's error lasts as long, and an input that nothing reads
# may have gone anywhere by then.
LASTS = 30.0
# After so long at rest, nothing is left of what the fluid did, and only the room moves the state.
IDLE = 150.0
# A model's errors go with the melt front, and are new once it has moved by this share of a melt.
RENEWED_MELT = 0.3
# A temperature that nothing reads is within about this of one that is read.
UNREAD_K = 10.0
# The filter judges thousands of frames an hour, so what is within so many deviations of a noise is noise.
NOISES = 4.0
# A frame counts for this share of what it seems to say, in an update and between hypotheses. Its errors are
# like those of the frames before, and a melt's first seconds, linearised about a wrong curve, would be
# believed for good.
TRUST = 0.25
