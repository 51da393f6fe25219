"""Working laws for what is unseen, given what is seen."""
