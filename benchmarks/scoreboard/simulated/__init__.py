"""The cases that are set on the scenes of `sensor_sim`."""

from benchmarks.scoreboard.simulated import channels, counts, faults, packets, surveyed, tracks

CASES = [
    case for each in (tracks, counts, faults, packets, channels, surveyed) for case in each.CASES
]
