"""The Mesa model: correlated random walks, mate-finding, traps and releases."""

import lazy_loader

# __init__.pyi lists the public names; each module loads on first use, so commands start fast.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
