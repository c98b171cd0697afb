"""What two hosts' packets say: order, copies, losses, clocks and the place of capture."""
