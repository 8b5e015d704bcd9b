"""Reads a bench file."""

from pathlib import Path

from acquire.bench import config
from acquire.store.toml_file import Key as Key
from acquire.store.toml_file import TomlFile, read_toml

BenchFile = TomlFile


def read_bench(path: Path) -> tuple[BenchFile, config.BenchTable]:
    file, data = read_toml(path)
    return file, file.table(config.BenchTable, data)
