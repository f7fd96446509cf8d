"""Reading and writing what happened in a run."""
