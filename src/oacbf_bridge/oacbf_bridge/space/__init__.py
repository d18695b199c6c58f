"""Space is occupied, seen free or unseen. This keeps track of which, from every source."""
