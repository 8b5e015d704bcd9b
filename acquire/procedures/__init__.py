"""What can be done on a bench. Each procedure is a folder, and a row in `table`."""
