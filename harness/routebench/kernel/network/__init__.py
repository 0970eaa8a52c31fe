"""The lab's links."""
