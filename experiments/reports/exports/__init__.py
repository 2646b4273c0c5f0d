"""Files to hand on: spreadsheets and members' statements."""
