"""TOML model files."""
