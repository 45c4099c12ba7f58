"""The last solve, which the user's backend makes, and whose solution is the answer."""
