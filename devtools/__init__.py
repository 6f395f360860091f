"""Real servers on loopback, which the tests, the benchmarks and `make kafka` share."""
