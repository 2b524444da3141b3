"""The seasonal SIR of Dolgert's sirexp program, and its files."""
