"""The settings of the paper's theorems, and its plan over all pairs of samples."""
