"""Setting up, executing and checkpointing what the commands compute."""
