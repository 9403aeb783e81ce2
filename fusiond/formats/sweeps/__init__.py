"""From a sweep tool's rows to samples. It runs on sensor nodes, and so does without numpy."""
