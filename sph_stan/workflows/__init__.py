"""What users call: each workflow runs the stages from a table to a result."""
