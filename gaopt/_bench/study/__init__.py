"""Many runs: planned, executed and stored."""
