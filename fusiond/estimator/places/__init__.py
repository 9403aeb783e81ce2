"""The posterior over places, for a site whose shadowing is mapped.

A map makes the likelihood rough, so nothing here follows a gradient: the posterior is sampled, and
its mean and covariance are the answer. A *scene* of N transmitters has the shape (N, 4): x and y
in metres, the power in dBm, and this window's swing about that power in dB. M scenes are (N, 4, M).
"""

X, Y, POWER, SWING = range(4)
