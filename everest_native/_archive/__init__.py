"""K2's files and catalogues over the network. docs/archive.md lists the services. Hands on cached files."""

from .bulk import fetch
from .products import published

__all__ = ["fetch", "published"]
