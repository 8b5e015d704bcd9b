"""Imports a user's own Python objects."""

import runpy
import sys
from importlib import import_module, invalidate_caches
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace


def imported(name: str, folder: Path) -> object:
    """The object that a user names as "module:attribute", from a module in this folder or else an installed one.

    This runs the module, so the name must come from the user: never from a run file, a certificate or a message.
    """
    module, _, attribute = (part.strip() for part in name.partition(":"))
    beside, loaded = (folder / f"{module}.py").absolute(), sys.modules.get(module)
    if not all(part.isidentifier() for part in f"{module}.{attribute}".split(".")):
        raise ValueError(f'{name[:80]!r} is not of the form "module:name"')
    sys.path.insert(0, str(beside.parent))
    try:
        # Another bench's module of the same name may be loaded already.
        if beside.is_file() and loaded and Path(getattr(loaded, "__file__", None) or "").resolve() != beside.resolve():
            return attrgetter(attribute)(SimpleNamespace(**runpy.run_path(str(beside), run_name=module)))
        invalidate_caches()
        return attrgetter(attribute)(import_module(module))
    except (Exception, SystemExit) as error:
        raise ValueError(f"{name} cannot be imported: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(str(beside.parent))
