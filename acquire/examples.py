"""Files to start from: the examples, and benches that are written to order."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from acquire.errors import InputError, suggest
from acquire.identification import instrument_tables
from acquire.verification.bench_text import verification_bench
from acquire_drivers.model_files import model_files

_HEADING = """\
#:schema bench.schema.json
# For completion in an editor, run: acquire schema --out bench.schema.json
#
# The instruments that answered. Add a [calibrate] or [sample] table, or drive them from Python.

"""


def example_files() -> dict[str, Path]:
    package = Path(__file__).parent
    # A wheel has them inside the package, and a checkout beside it.
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.rglob("*.toml"))} | model_files()


def init(
    example: str = "calibration",
    out: str | PathLike[str] | None = None,
    *,
    at: str | Sequence[str] = (),
    visa_library: str = "@py",
    meter: str | PathLike[str] | None = None,
    source: str | PathLike[str] | None = None,
) -> Path:
    """Copy an example, or a built-in model's data, to `out`, by default EXAMPLE.toml here, and return its path.

    With `at`, ask what is at each of these addresses instead, and write their tables, by default to bench.toml.
    With a `meter` and a `source`, write the meter's whole verification, by default to verification.toml.
    """
    examples, name = example_files(), example.removesuffix(".toml")
    if at and name != "calibration":
        raise InputError("give an example or `at`, not both")
    if (verifies := bool(meter or source)) and (at or name != "calibration"):
        raise InputError("give a meter and a source without an example, and without `at`")
    if name not in examples:
        raise InputError(f"there is no example {example!r}; {suggest(name, examples)}")
    path = Path(out or ("bench.toml" if at else "verification.toml" if verifies else examples[name].name))
    try:
        if path.exists():  # before any instrument is asked
            raise FileExistsError
        if at:
            content = (_HEADING + instrument_tables([at] if isinstance(at, str) else at, visa_library)).encode()
        elif verifies:
            content = verification_bench(meter, source, path).encode()
        else:
            content = examples[name].read_bytes()
        with path.open("xb") as file:
            file.write(content)
        for named in re.findall(r'(?m)^model = "(.*\.toml)"', "" if at or verifies else content.decode()):
            if not (copy := path.parent / named).exists():  # the instrument files that it needs
                copy.parent.mkdir(exist_ok=True)
                copy.write_bytes((examples[name].parent / named).read_bytes())
    except FileExistsError:
        raise InputError(f"{path} already exists, and is not overwritten. Choose another name.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    return path
