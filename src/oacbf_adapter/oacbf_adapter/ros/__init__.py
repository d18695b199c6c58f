"""The two halves of the loop, as the controller node and the adapter node."""
