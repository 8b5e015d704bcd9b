"""What a bench is: its instruments, their figures and their simulators."""
