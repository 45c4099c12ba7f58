"""From users' tables to aligned samples and folds."""
