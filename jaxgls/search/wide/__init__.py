"""Several of a lane's steps at once, with no loop or conditional, for a device that has width to spare."""
