"""From a stream of readings to signatures: what each sensor hears of each source."""
