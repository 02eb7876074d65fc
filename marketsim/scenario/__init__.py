"""What a scenario says, and how objects in memory become a simulation's setup. Nothing here opens a file."""
