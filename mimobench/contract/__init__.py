"""What a user's detector gets and gives, and the checks that hold it to that."""
