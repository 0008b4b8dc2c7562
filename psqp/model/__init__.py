"""The user's problem: its statement, its checked evaluation, and its scaled form."""
