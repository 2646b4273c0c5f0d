"""What a member's real devices do with a plan."""
