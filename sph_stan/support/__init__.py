"""What every stage uses: checks on arguments, memory limits, threads and progress."""
