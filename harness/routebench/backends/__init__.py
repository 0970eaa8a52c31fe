"""Where a lab lives: netns, mininet, docker or sim."""
