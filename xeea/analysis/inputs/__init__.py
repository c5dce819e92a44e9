"""What a call was given, checked."""
