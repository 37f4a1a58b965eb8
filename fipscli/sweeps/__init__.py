"""Many solves of one problem: points, continuation, the journal, executors."""
