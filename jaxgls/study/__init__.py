"""Many runs, their statistics and their report."""
