"""The scenarios that ship with the package: NAME.toml in this folder is the preset NAME."""

from pathlib import Path


def presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
