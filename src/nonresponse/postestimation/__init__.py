"""What follows from a Result, as numbers and structured facts."""
