"""The filter of each source's level at each sensor, as compiled loops.

A sensor reads the linear sum of its floor and of the sources that are on, times a fading that is
new in every window. Shadowing belongs to the link, and is renewed only as a transmitter moves. So
a standing source repeats its levels, a moving one changes them by a little and either way, and
one that comes on raises them by a lot.

`levels` holds the state, `motion` predicts it, `weighing` gives the likelihood of each change, and
`updating` takes the readings in. Powers are in mW, and variances in square nepers.
"""
