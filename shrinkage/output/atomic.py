"""Writing a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from shrinkage.errors import InputError


@contextmanager
def replacing(output: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `output` if all goes well."""
    if Path(output).is_dir():
        raise InputError(f"Cannot write {output}: it is a folder.")
    if Path(output).exists() and not Path(output).is_file():
        # A device or a pipe cannot be replaced.
        yield Path(output)
        return
    path = Path(output).resolve()
    temporary = path.with_name(f".{secrets.token_hex(8)}{path.suffix}")
    try:
        if path.exists():
            temporary.touch(path.stat().st_mode)
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}.") from None
    finally:
        temporary.unlink(missing_ok=True)
