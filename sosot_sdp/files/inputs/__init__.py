"""The table reader: from a file of any format to columns of numbers."""
