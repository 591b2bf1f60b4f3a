"""`python -m launch` is the `edgecache` command."""

from launch.cli import main

main()
