"""The pipeline for captures: batches of packets to results for each path and access link."""
