"""What every engine shares. Nothing here does I/O or reads a clock."""
