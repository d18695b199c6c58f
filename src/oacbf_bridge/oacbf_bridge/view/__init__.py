"""One description of a picture, which RViz, the live view and a replay's page all draw."""
