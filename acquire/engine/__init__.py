"""What every procedure runs on: open instruments, the gate to the sources, the clock and the recorder."""
