"""Users' CSV and TSV tables."""
