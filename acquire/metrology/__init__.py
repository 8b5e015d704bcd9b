"""The mathematics of uncertainty: pure NumPy and SciPy, with no input or output.

The names in `__init__.pyi` are the public interface. Each is imported on first use, so that starting is quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
