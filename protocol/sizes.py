"""Classes of size. Contents of different classes never wait for each other."""

MEDIUM_BYTES = 256 << 10
LARGE_BYTES = 16 << 20
SIZE_CLASSES = 3


def size_class(size: int) -> int:
    """0 for a small number of real bytes, 1 for a medium one and 2 for a large one."""
    return 0 if size < MEDIUM_BYTES else 1 if size < LARGE_BYTES else 2
