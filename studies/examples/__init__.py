"""Run the examples of the README and the manual, and keep the output under each one true."""
