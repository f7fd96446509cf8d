"""These are the costs that can be added to a plan, and what compiles them into its solver."""
