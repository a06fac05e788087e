"""MEWTOCOL-DAT, the binary form (WUME-FP0HET section 11.3)."""
