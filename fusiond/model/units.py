"""Levels are in dB for people, and natural logarithms of power for the arithmetic."""

import math

NEPERS_PER_DB = math.log(10) / 10
DB_PER_NEPER = 1 / NEPERS_PER_DB
