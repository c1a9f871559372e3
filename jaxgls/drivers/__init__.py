"""Ways to run many searches: on CPU threads, on devices, on a cluster. All give the same results."""
