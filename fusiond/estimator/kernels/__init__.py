"""The compiled inner loops.

They are plain loops over arrays that the caller made: array expressions, `np.linalg` and
allocation would each add seconds to the first start.
"""
