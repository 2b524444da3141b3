"""python-libsbml, which is an optional extra."""

try:
    import libsbml
except ImportError:
    raise ImportError("reading SBML needs python-libsbml: pip install python-libsbml") from None

__all__ = ["libsbml"]
