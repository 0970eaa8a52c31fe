"""Carries out plans and records what happens."""
