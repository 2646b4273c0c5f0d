"""What members expect of their load, sun and wind."""
