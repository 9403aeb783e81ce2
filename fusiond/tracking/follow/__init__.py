"""From located transmitters to a count, and to ids that last."""
