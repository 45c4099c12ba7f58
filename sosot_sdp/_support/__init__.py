"""What every layer needs: errors, checks of input, memory, threads, logs and dense algebra."""
