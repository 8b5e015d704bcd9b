import pytest

from acquire.tables import delimited


@pytest.fixture(params=["row by row", "by columns"])
def both_readers(request, monkeypatch):
    """Only a large file is read by columns, unless this is asked for."""
    monkeypatch.setattr(delimited, "_WORTH_POLARS", 0 if request.param == "by columns" else 10**9)
