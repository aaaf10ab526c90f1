"""A Debian guest under QEMU, for tests and benchmarks that need real systemd and real smartctl."""
