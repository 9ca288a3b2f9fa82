"""From a frame to a result: a file for each way of getting tables and their sampling error."""
