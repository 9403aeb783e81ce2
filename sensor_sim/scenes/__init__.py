"""Seeded scenarios on which fusiond is scored, as mappings that `Fleet` takes.

A builder that takes a seed draws places and switching times from it. Give `Fleet` the same seed:
it draws the sensors and the shadowing.
"""
