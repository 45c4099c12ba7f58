"""How far to trust a fit: its interval, its diagnostics and its warnings."""
