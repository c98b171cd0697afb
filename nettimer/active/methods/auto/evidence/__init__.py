"""Views of the bursts that came back, and the witnesses that only probes can have."""
