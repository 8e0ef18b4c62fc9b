"""Data that the project made itself. README.md here describes each file."""
