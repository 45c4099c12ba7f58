"""The `sosot` command. Only this package prints."""
