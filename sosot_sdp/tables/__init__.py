"""The boundary: any table becomes arrays and one `Schema`, and comes back through it."""
