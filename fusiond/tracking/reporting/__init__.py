"""From what the streams have found to one report."""
