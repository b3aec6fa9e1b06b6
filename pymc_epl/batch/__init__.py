"""Many independent fits: on any executor, with the finished ones kept on disk."""
