"""The interfaces to HiGHS, POUNCE and the other solvers."""
