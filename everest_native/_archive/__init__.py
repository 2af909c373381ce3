"""K2's files and catalogues over the network. docs/archive.md lists the services."""

from .bulk import fetch
from .products import published

__all__ = ["fetch", "published"]
