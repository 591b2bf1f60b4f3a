"""edgecache's Python API. It gives the names of `launch.api` the name of the project."""

import runpy
from pathlib import Path

# `launch` checks that no file of the user's hides one of our packages. It may be hidden itself, so its check
# is run by its path.
runpy.run_path(str(Path(__file__).parents[1] / "launch" / "__init__.py"))

from launch.api import *  # noqa: E402, F403
from launch.api import __all__ as __all__  # noqa: E402
