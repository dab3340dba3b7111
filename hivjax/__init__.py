"""hivjax: a batched, differentiable ensemble simulator of HIV transmission.

The public names are listed in `__init__.pyi`, where editors and type checkers find them. Every other module is
internal. Names load on first use, so that `hivjax --help` does not wait for JAX.
"""

from typing import Any

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("hivjax")
    return _load(name)
