"""What is wrong with the input: the stages note it in `tally`, and `wording` tells the user."""
