"""From one container to another, and what that would lose."""
