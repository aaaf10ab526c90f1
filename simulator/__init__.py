"""A stand-in smartctl with scripted drives, for the demo, tests and benchmarks. All its data is made up."""
