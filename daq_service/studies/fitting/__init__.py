"""Learning a rig from recorded runs, and putting what is learnt into its configuration."""
