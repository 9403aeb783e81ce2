"""What the tests and the benchmarks both need to run fusiond. It is not part of the wheel."""
