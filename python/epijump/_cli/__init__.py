"""The epijump command."""
