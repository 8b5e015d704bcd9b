"""Each kind of result as it is shown in a terminal. A view is a module with a function `present`."""
